import { expect, onTestFinished, test, vi } from 'vitest';
import { built, codeOf, freshPath, open, SimulatedMedium, verify } from '../support/stores';

const { readManifest } = built('recovery/manifest');
const { fileName } = built('log/file-names');
const { addon } = built('native/addon');
const { openLock } = built('engine/sharing/locks');

const PATH = '/store';
const SMALL = { encoding: 'binary', segmentBytes: 4096, flushIntervalMs: 60_000 };
const valueFor = (key) => Buffer.alloc(100, key);

function withDirectory(medium, use) {
  const directory = medium.directory(PATH, false);
  try {
    return use(directory);
  } finally {
    directory.close();
  }
}

const manifestOn = (medium) => withDirectory(medium, readManifest);
const durableManifestOn = (medium) => manifestOn(medium.afterPowerCut({ keep: 'none' }));

/** Writes the keys from 0 on until the log has gone on in the spare, and one more that no written manifest covers. */
function leftBehind(seed) {
  const medium = new SimulatedMedium({ seed });
  const db = open(PATH, { ...SMALL, medium });
  let count = 0;
  for (let ahead = 0; ahead < 2; ahead = manifestOn(medium).isAhead ? ahead + 1 : 0) {
    db.put(count, valueFor(count));
    expect(++count).toBeLessThan(5000);
  }
  return { medium, db, count };
}

/** How many keys a store has, all of which must be the first ones, with their values. */
function prefixOn(medium, options = {}) {
  const db = open(PATH, { ...SMALL, ...options, medium });
  const { size } = db;
  for (let key = 0; key < size; key++) expect(db.get(key)).toEqual(valueFor(key));
  return { db, size };
}

const SEEDS = [1, 2, 3];

test.each(SEEDS)('a kill after the log has moved to the spare loses nothing (seed %i)', async (seed) => {
  const { medium, count } = leftBehind(seed);
  expect(prefixOn(medium.afterKill(), { readOnly: true }).size).toBe(count);
  const after = medium.afterKill();
  expect(prefixOn(after).size).toBe(count);
  // Recovery made all of it durable.
  expect(prefixOn(after.afterPowerCut({ keep: 'none' })).size).toBe(count);
  expect((await verify(PATH, { medium: medium.afterKill() })).ok).toBe(true);
});

test.each(SEEDS)('a flush covers the head that was left behind, from any handle (seed %i)', async (seed) => {
  for (const flush of [(db) => db.flushSync(), (db) => db.flush()]) {
    for (const isOther of [false, true]) {
      const { medium, db, count } = leftBehind(seed);
      await flush(isOther ? open(PATH, { ...SMALL, medium: medium.spawn() }) : db);
      expect(prefixOn(medium.afterPowerCut({ keep: 'none' })).size).toBe(count);
    }
  }
});

test('a flush in the very write after the move waits for the old head', () => {
  let exposed = 0;
  for (let seed = 1; seed <= 12; seed++) {
    const medium = new SimulatedMedium({ seed });
    const db = open(PATH, { ...SMALL, medium });
    let count = 0;
    for (; !manifestOn(medium).isAhead; count++) db.put(count, valueFor(count));
    if (prefixOn(medium.afterPowerCut({ keep: 'none' })).size < count - 1) exposed++;
    db.flushSync();
    expect(prefixOn(medium.afterPowerCut({ keep: 'none' })).size).toBe(count);
  }
  expect(exposed).toBeGreaterThan(0);
});

test('a spare is not used before the manifest that lists it is durable', () => {
  let met = 0;
  for (let seed = 1; seed <= 30; seed++) {
    const medium = new SimulatedMedium({ seed });
    const db = open(PATH, { ...SMALL, medium });
    const other = open(PATH, { ...SMALL, medium: medium.spawn() });
    for (let key = 0; !manifestOn(medium).spare; key++) db.put(key, valueFor(key));
    if (durableManifestOn(medium).spare) continue;
    met++;
    other.put('large', Buffer.alloc(3000, 1));
    other.flushSync();
    expect(open(PATH, { medium: medium.afterPowerCut({ keep: 'none' }) }).has('large')).toBe(true);
  }
  expect(met).toBeGreaterThan(3);
});

test("a handle that takes over another's job removes no segment that the durable manifest lists", async () => {
  const medium = new SimulatedMedium({ seed: 1 });
  const [writer, other] = [medium, medium.spawn()].map((each) => open(PATH, { ...SMALL, medium: each }));
  const prototype = withDirectory(medium, Object.getPrototypeOf);
  const { remove } = prototype;
  const early = [];
  const spy = vi.spyOn(prototype, 'remove').mockImplementation(function (name) {
    if (durableManifestOn(medium).segments.some(({ id }) => fileName(id, 'segment') === name))
      early.push(name);
    return remove.call(this, name);
  });
  onTestFinished(() => spy.mockRestore());
  let takeovers = 0;
  for (let step = 0, collections = 0; step < 20_000 && takeovers < 3; step++) {
    writer.put(step % 20, valueFor(step));
    // The writer falls silent between the rename that ends its round and the sync of the directory.
    const now = manifestOn(medium).collections;
    if (now > collections && durableManifestOn(medium).collections < now) {
      await other.compact();
      takeovers++;
    }
    collections = manifestOn(medium).collections;
  }
  expect([takeovers, early]).toEqual([3, []]);
});

test('beside a writer of version 1, every manifest is durable before it is announced', () => {
  const medium = new SimulatedMedium({ seed: 1 });
  const db = open(PATH, { ...SMALL, medium });
  expect(openLock(medium.spawn().directory(PATH, false), 'seat-2.lock').tryAcquire('exclusive')).toBe(true);
  for (let step = 0; step < 400; step++) {
    db.put(step % 20, valueFor(step));
    expect(durableManifestOn(medium)).toEqual(manifestOn(medium));
  }
  expect(manifestOn(medium)).toMatchObject({
    version: 1,
    collections: expect.toSatisfy((count) => count > 1),
  });
});

test('a power cut that tears the old head takes the spare with it, for good', () => {
  let dropped = 0;
  for (let seed = 1; seed <= 40 && dropped < 3; seed++) {
    const { medium, count } = leftBehind(seed);
    const { segments } = manifestOn(medium);
    const after = medium.afterPowerCut({ seed });
    const isDropped = manifestOn(after).spare?.id === segments.at(-1).id;
    const { db, size } = prefixOn(after);
    if (!isDropped) continue;
    dropped++;
    // The same records again bring the old head back to the length that the spare names.
    for (let key = size; key < count; key++) {
      db.put(key, valueFor(key));
      expect(prefixOn(after.afterKill(), { readOnly: true }).size).toBe(key + 1);
    }
  }
  expect(dropped).toBeGreaterThan(0);
});

test('a damaged or missing spare is reported, and not taken for an empty one', () => {
  const { medium, db } = leftBehind(1);
  db.flushSync();
  const name = fileName(manifestOn(medium).segments.at(-1).id, 'segment');
  const flipHandover = (directory) => {
    directory.map(name, true).bytes[48] ^= 8;
  };
  for (const damage of [flipHandover, (directory) => directory.remove(name)]) {
    const after = medium.afterKill();
    withDirectory(after, damage);
    expect(codeOf(() => open(PATH, { medium: after }))).toBe('RIDDLE_CORRUPT');
  }
});

test('neither a closed store nor a backup has a spare', async () => {
  const { medium, db, count } = leftBehind(1);
  await db.backup('/copy');
  expect(open('/copy', { medium, readOnly: true }).size).toBe(count);
  for (let key = count; !manifestOn(medium).spare; key++) db.put(key, valueFor(key));
  await db.backup('/second');
  expect((await verify('/second', { medium })).ok).toBe(true);
  await db.close();
  expect(manifestOn(medium)).not.toHaveProperty('spare');
});

test('segments fill, and are collected, with no sync on the calling thread', async () => {
  const path = freshPath();
  const db = open(path, { encoding: 'binary', segmentBytes: 4 * 2 ** 20 });
  const value = Buffer.alloc(4000, 1);
  const directory = built('media/file-medium').resolveMedium().directory(path, false);
  onTestFinished(() => directory.close());
  /** A disk that is slower than the writer holds it up, so this writer waits for each spare of its own accord. */
  const fillHalfASegment = async (round) => {
    for (let i = 0; i < 560; i++) db.put((560 * round + i) % 1500, value);
    await vi.waitFor(() => expect(readManifest(directory).spare).toBeDefined(), { timeout: 20_000 });
    await vi.waitFor(() => expect(db.stats().diskBytes).toBeLessThan(20 * 2 ** 20), { timeout: 20_000 });
    await new Promise((resolve) => setTimeout(resolve, 250));
  };
  // The first spare raises the format version, and that one change is waited for.
  await fillHalfASegment(0);
  const syncs = ['msync', 'syncFile', 'syncDirectory'].map((call) => vi.spyOn(addon, call));
  onTestFinished(() => vi.restoreAllMocks());
  for (let round = 1; round < 6 || db.stats().collections === 0; round++) await fillHalfASegment(round);
  expect(syncs.map((sync) => sync.mock.calls.length)).toEqual([0, 0, 0]);
  await db.close();
  expect((await verify(path)).ok).toBe(true);
});
