/** Seeded replays through real caches. The benchmark prints their figures, and the tests check them. */
import type { AdmissionRule, Cache, CacheOptions, LayoutName } from '../../../cache/index';
import { Score, tagOf } from '../../../cache/sets/set-page';
import { Candidate, Sets } from '../../../cache/sets/sets';
import { encodeKey } from '../../../log/key-codec';
import { LogKey } from '../../../log/log-key';
import { Flag, heapSource, writeRecord } from '../../../log/record';
import { randomSource } from '../harness/data';
import { MIB } from '../harness/files';
import { zipfSource } from '../harness/zipf';
import { ExactLru } from './exact-lru';
import { type Setting, withCache, withDirectory } from './seeded-cache';

/** An object is a number as its key, which takes 8 bytes, and a value of 92. */
export const OBJECT_BYTES = 100;
const value = Buffer.alloc(OBJECT_BYTES - 8);

type ByteCache = Cache<Buffer, Uint8Array>;

function write(cache: ByteCache, id: number, category = ''): void {
  value.writeDoubleLE(id);
  cache.set(id, value, { category });
}

/** Reads an object, and offers it after a miss. */
function readThrough(cache: ByteCache, id: number, category?: string): boolean {
  const found = cache.get(id);
  if (found === undefined) write(cache, id, category);
  else if (found.readDoubleLE() !== id) throw new Error(`Asked for object ${id}, and got another.`);
  return found !== undefined;
}

/** The hit ratio over the second half of Zipf 0.99 traffic, every third run of which is keys never seen before. */
function hitRatioUnderScans(objects: number, seed: number, request: (id: number) => boolean): number {
  const runLength = 500;
  const requests = 30 * objects;
  const draw = zipfSource(20 * objects, randomSource(seed));
  let hits = 0;
  for (let step = 0; step < requests; step++) {
    const isScan = Math.floor(step / runLength) % 3 === 2;
    if (request(isScan ? -1 - step : draw()) && step >= requests / 2) hits++;
  }
  return hits / (requests / 2);
}

/** With no memory tier, so that the cache has no bytes but `maxBytes`. */
export function replayScans(
  setting: Setting,
  maxBytes: number,
  subject: 'lru' | Pick<CacheOptions, 'layout' | 'admission'>,
): Promise<{ hitRatio: number; bytesWritten: number }> {
  const objects = Math.floor(maxBytes / OBJECT_BYTES);
  if (subject === 'lru') {
    const lru = new ExactLru(objects);
    const hitRatio = hitRatioUnderScans(objects, setting.seed, (id) => lru.request(id));
    return Promise.resolve({ hitRatio, bytesWritten: Number.NaN });
  }
  return withCache(setting, { maxBytes, memoryBytes: 0, ...subject }, (cache) => ({
    hitRatio: hitRatioUnderScans(objects, setting.seed, (id) => readThrough(cache, id)),
    bytesWritten: cache.stats().bytesWritten,
  }));
}

/** Four kinds of traffic, and the rule that suits each. */
export const EXPECTED_RULES = {
  'one-off scan': 'never',
  'read twice': 'on-miss',
  'written, then read': 'always',
  'hot among one-offs': 'second-miss',
} as const satisfies Record<string, AdmissionRule>;

/** Prices at which admitting an object costs about a fifth of a miss. In sets it writes some 1,400 bytes. */
const WRITE_COSTS = { log: (0.2 * MIB) / OBJECT_BYTES, sets: (0.2 * MIB) / 1400 };

export interface MixFigures {
  /** Each for one round of the four kinds, over the second half of the replay. */
  misses: number;
  bytesWritten: number;
  cost: number;
  rules: Record<string, AdmissionRule>;
}

/** The four kinds at once, with room for all that is used again. */
export function replayMix(
  setting: Setting,
  maxBytes: number,
  layout: LayoutName,
  admission: CacheOptions['admission'],
): Promise<MixFigures> {
  const objects = Math.floor(maxBytes / OBJECT_BYTES);
  const rounds = 4 * objects;
  const lag = Math.floor(objects / 100);
  const hotCount = Math.floor(objects / 50);
  const [scan, twice, written, hot] = Object.keys(EXPECTED_RULES);
  const random = randomSource(setting.seed);
  const writeCost = WRITE_COSTS[layout];
  const options = { maxBytes, memoryBytes: 0, layout, admission, writeCost };
  return withCache(setting, options, (cache) => {
    let before = cache.stats();
    for (let round = 0; round < 2 * rounds; round++) {
      if (round === rounds) before = cache.stats();
      readThrough(cache, 5 * round, scan);
      readThrough(cache, 5 * round + 1, twice);
      readThrough(cache, 5 * (round - lag) + 1, twice);
      write(cache, 5 * round + 2, written);
      readThrough(cache, 5 * (round - lag) + 2, written);
      readThrough(cache, 5 * round + 3, hot);
      readThrough(cache, 5 * Math.floor(random() * hotCount) + 4, hot);
    }
    const after = cache.stats();
    const misses = (after.misses - before.misses) / rounds;
    const bytesWritten = (after.bytesWritten - before.bytesWritten) / rounds;
    const rules = Object.keys(EXPECTED_RULES).map((name) => [name, after.categories[name].rule]);
    const cost = misses + (bytesWritten * writeCost) / MIB;
    return { misses, bytesWritten, cost, rules: Object.fromEntries(rules) };
  });
}

/** Enough new objects to fill every set, and how many more are then measured. */
function fillOf(maxBytes: number): { warm: number; measured: number } {
  const objects = Math.floor(maxBytes / OBJECT_BYTES);
  return { warm: Math.floor(1.3 * objects), measured: Math.floor(0.2 * objects) };
}

/** Fills `'sets'`, with its default options, with objects that are each set once. */
export function replayTinyObjects(setting: Setting, maxBytes: number) {
  const { warm, measured } = fillOf(maxBytes);
  return withCache(setting, { maxBytes, layout: 'sets' }, (cache) => {
    for (let id = 0; id < warm; id++) write(cache, id);
    const before = cache.stats();
    for (let id = warm; id < warm + measured; id++) write(cache, id);
    const { entries, indexBytes, admissionBytes, memoryBytes, bytesWritten, categories } = cache.stats();
    return {
      entries,
      indexBits: (8 * indexBytes) / entries,
      allBits: (8 * (indexBytes + admissionBytes + memoryBytes)) / entries,
      bytesPerObject:
        (bytesWritten - before.bytesWritten) / (categories[''].admitted - before.categories[''].admitted),
    };
  });
}

/** The bytes written for each of those objects when it goes straight to its set. */
export function replayBareSets(setting: Setting, maxBytes: number): Promise<number> {
  const { warm, measured } = fillOf(maxBytes);
  return withDirectory(setting, (directory) => {
    const sets = new Sets({ directory, budgetBytes: maxBytes, seed: [1, 2] });
    const record = heapSource(256);
    const key = new LogKey();
    let before = 0;
    for (let id = 0; id < warm + measured; id++) {
      if (id === warm) before = sets.bytesWritten;
      encodeKey(id, key);
      key.hash(1, 2);
      writeRecord(record, 0, key, Flag.PUT, value, 0);
      sets.admit(sets.setOf(key), [Candidate.ofRecord(record, 0, tagOf(key), Score.LONG)], true);
    }
    sets.close();
    return (sets.bytesWritten - before) / measured;
  });
}
