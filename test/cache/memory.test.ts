import { describe, expect, it } from 'vitest';
import { type CacheOptions, openCache } from '../../src/cache/index';
import { MultiStepLru } from '../../src/cache/memory/multi-step-lru';
import { Promoter } from '../../src/cache/memory/promoter';
import { SimulatedMedium } from '../../src/media/simulated';
import { Random } from '../../src/media/simulated/random';
import { randomSource } from '../../src/tools/bench/harness/data';
import { zipfSource } from '../../src/tools/bench/harness/zipf';
import { scratchPaths } from '../tools/cli/scratch';
import { KIB, LAYOUTS, MIB, range } from './helpers';

const freshPath = scratchPaths();

/** A cache of JSON that counts its decodes. */
function counting(options: Partial<CacheOptions> = {}) {
  const counts = { decodes: 0 };
  const encoding = {
    encode: (value: unknown) => Buffer.from(JSON.stringify(value)),
    decode(bytes: Buffer): unknown {
      counts.decodes++;
      return JSON.parse(bytes.toString());
    },
  };
  return {
    counts,
    cache: openCache('/cache', {
      maxBytes: 8 * MIB,
      memoryBytes: 256 * KIB,
      encoding,
      medium: new SimulatedMedium(),
      ...options,
    }),
  };
}

describe('multi-step LRU', () => {
  it('makes the same hits and victims as the rules of the paper on plain arrays', () => {
    const table = new MultiStepLru<number>(1);
    const [hot, cold]: number[][] = [[], []];
    const random = new Random(1);
    for (const _ of range(20_000)) {
      const id = random.below(1 + random.below(24));
      const slot = table.find(0, id);
      const group = [hot, cold].find((each) => each.includes(id));
      expect(slot >= 0).toBe(group !== undefined);
      if (group === undefined) {
        (hot.length < 4 ? hot : cold).unshift(id);
        expect(table.insert(0, id, id)).toBe(cold.splice(4)[0]);
        continue;
      }
      table.touch(slot);
      if (group === cold && cold[0] === id) [cold[0], hot[3]] = [hot[3], id];
      else group.unshift(...group.splice(group.indexOf(id), 1));
    }
  });

  it('keeps its first groups through a scan of ten times its size', () => {
    const table = new MultiStepLru<number>(64);
    const insert = (id: number) => table.insert(Math.imul(id, 0x9e3779b1), id, id);
    range(5000).forEach(insert);
    const firstGroups = () => range(512).flatMap((slot) => (slot % 8 < 4 ? [table.itemAt(slot)] : []));
    const before = firstGroups();
    range(5120, 5000).forEach(insert);
    expect(firstGroups()).toEqual(before);
    expect(table.itemAt(4)).toBeGreaterThanOrEqual(5000);
  });
});

describe('promotion by frequency', () => {
  it('climbs while a higher threshold pays, turns when it does not, and falls while there is room', () => {
    const promoter = new Promoter(MIB);
    let memoryHits = 0;
    const period = (served: number, vacancies: number): number => {
      for (const id of range(100)) promoter.countHit(id, id);
      memoryHits += served;
      promoter.tune(memoryHits, vacancies);
      return promoter.threshold;
    };
    expect([100, 200, 300, 250, 280].map((served) => period(served, 0))).toEqual([2, 3, 4, 3, 2]);
    expect([10, 5, 1].map((served) => period(served, 50))).toEqual([1, 1, 1]);
  });
});

describe('the memory tier', () => {
  it('serves a hot value without decoding it, as a copy that its reader may change', async () => {
    const { cache, counts } = counting();
    const text = '{"list":[{"n":1}],"__proto__":{"own":true}}';
    cache.set('k', JSON.parse(text));
    for (const _ of range(20)) {
      const value = cache.get('k') as { list: { n: number }[] };
      expect(JSON.stringify(value)).toBe(text);
      value.list[0].n++;
      value.list.push({ n: 0 });
    }
    expect([counts.decodes, cache.stats().memoryHits]).toEqual([2, 18]);
    await cache.close();
  });

  it('copies Buffers, Dates, Maps and Sets, and leaves instances of other classes on disk', async () => {
    const cache = openCache(freshPath(), { maxBytes: MIB, memoryBytes: MIB });
    const make = () => ({
      bytes: Buffer.from('ab'),
      date: new Date(5),
      map: new Map([[1, [2]]]),
      set: new Set([3]),
    });
    cache.set('plain', make());
    cache.set('other', { pattern: /a/g, floats: new Float64Array([1]) });
    for (const _ of range(5)) {
      const value = cache.get('plain') as ReturnType<typeof make>;
      expect(value).toStrictEqual(make());
      value.bytes.fill(0);
      value.date.setTime(0);
      value.map.get(1)?.pop();
      value.set.clear();
      expect(cache.get('other')).toStrictEqual({ pattern: /a/g, floats: new Float64Array([1]) });
    }
    expect(cache.stats().memoryHits).toBe(3);
    await cache.close();
  });

  it('forgets a value that is set, deleted or cleared', async () => {
    const { cache } = counting();
    const heat = (): unknown => range(4).map(() => cache.get('k'))[3];
    cache.set('k', 1);
    expect(heat()).toBe(1);
    cache.set('k', 2);
    expect([cache.get('k'), heat()]).toEqual([2, 2]);
    cache.delete('k');
    expect(cache.get('k')).toBeUndefined();
    cache.set('k', 3);
    heat();
    cache.clear();
    expect(cache.get('k')).toBeUndefined();
    await cache.close();
  });

  it('does not keep a value whose own decoding replaced it', async () => {
    let replace = false;
    const encoding = {
      encode: (value: string) => Buffer.from(value),
      decode(bytes: Buffer): string {
        if (replace) cache.set('k', 'newer');
        return bytes.toString();
      },
    };
    const cache = openCache(freshPath(), { maxBytes: MIB, encoding });
    cache.set('k', 'older');
    cache.get('k');
    replace = true;
    cache.get('k');
    replace = false;
    expect(cache.get('k')).toBe('newer');
    await cache.close();
  });

  it('keeps hot values through a scan of everything on disk', async () => {
    const { cache, counts } = counting();
    for (const i of range(30_000)) cache.set(i, `${i}`.padEnd(100));
    for (const i of range(2000)) cache.get(i % 200);
    for (const i of range(29_800, 200)) cache.get(i);
    counts.decodes = 0;
    for (const i of range(200)) cache.get(i);
    expect(counts.decodes).toBeLessThan(10);
    await cache.close();
  });

  it('stays within memoryBytes, fills most of it, and follows a change of the hot keys and their sizes', async () => {
    const { cache, counts } = counting();
    for (const i of range(16_000)) cache.set(i, 'x'.repeat(i < 8000 ? 20 : 600));
    const draw = zipfSource(8000, randomSource(1));
    for (const [first, leastShare] of [
      [0, 0.7],
      [8000, 0.5],
    ]) {
      for (const step of range(80_000)) {
        if (step === 60_000) counts.decodes = 0;
        cache.get(first + draw());
        if (step % 500 === 0) expect(cache.stats().memoryBytes).toBeLessThanOrEqual(256 * KIB);
      }
      expect(cache.stats().memoryBytes).toBeGreaterThan(0.8 * 256 * KIB);
      expect(1 - counts.decodes / 20_000).toBeGreaterThan(leastShare);
    }
    await cache.close();
  });

  it.each(LAYOUTS)('keeps its values on disk too, for a restart, with the layout %s', async (layout) => {
    const options = { maxBytes: MIB, layout, admission: 'always', medium: new SimulatedMedium() } as const;
    const { cache } = counting(options);
    for (const i of range(50)) cache.set(i, i);
    for (const i of range(40_000)) {
      cache.get(i % 50);
      cache.set(100 + i, 'x'.repeat(100));
    }
    expect(cache.stats().memoryHits).toBeGreaterThan(39_000);
    await cache.close();
    const again = counting(options).cache;
    expect(range(50).map((i) => again.get(i))).toEqual(range(50));
    await again.close();
  });
});
