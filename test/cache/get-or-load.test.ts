import { describe, expect, it, vi } from 'vitest';
import { type Cache, type CacheOptions, openCache } from '../../src/cache/index';
import { SimulatedMedium } from '../../src/media/simulated';
import { KIB, range } from './helpers';

function fresh(options: Partial<CacheOptions> = {}): Cache {
  return openCache('/cache', { maxBytes: 128 * KIB, medium: new SimulatedMedium(), ...options });
}

/** A load that ends when the test says. */
function pending(): { load: () => Promise<unknown>; finish: (value: unknown) => void } {
  let finish: (value: unknown) => void = () => {};
  const promise = new Promise((resolve) => {
    finish = resolve;
  });
  return { load: vi.fn(() => promise), finish };
}

describe('getOrLoad', () => {
  it('runs one load for concurrent callers of each key, and none once it is cached', async () => {
    const cache = fresh();
    const load = vi.fn(async (key: unknown) => typeof key);
    const keys = [1, '1', [1], 1, '1', [1]];
    const results = () => Promise.all(keys.map((key) => cache.getOrLoad(key, () => load(key))));
    expect(await results()).toEqual(keys.map((key) => typeof key));
    expect(await results()).toEqual(keys.map((key) => typeof key));
    expect(load).toHaveBeenCalledTimes(3);
  });

  it('gives a failure to every caller, and caches neither it nor undefined', async () => {
    const cache = fresh();
    const failure = new Error('the source is down');
    const rejecting = vi.fn(() => Promise.reject(failure));
    const results = await Promise.allSettled(range(3).map(() => cache.getOrLoad('k', rejecting)));
    expect(results).toEqual(Array(3).fill({ status: 'rejected', reason: failure }));
    expect(rejecting).toHaveBeenCalledTimes(1);
    await expect(cache.getOrLoad('k', () => JSON.parse('{'))).rejects.toThrow(SyntaxError);
    expect(await cache.getOrLoad('k', () => undefined)).toBeUndefined();
    expect(await cache.getOrLoad('k', () => null)).toBeNull();
    expect(await cache.getOrLoad('k', () => 1)).toBeNull();
  });

  it.each<[string, (cache: Cache) => unknown, unknown]>([
    ['set', (cache) => cache.set('k', 'newer'), 'newer'],
    ['delete', (cache) => cache.delete('k'), undefined],
    ['clear', (cache) => cache.clear(), undefined],
    [
      'a set that is too large',
      (cache) => expect(() => cache.set('k', 'x'.repeat(1e6))).toThrow(),
      undefined,
    ],
  ])('does not cache a value that %s overtook', async (_, write, expected) => {
    const cache = fresh();
    const { load, finish } = pending();
    const result = cache.getOrLoad('k', load);
    write(cache);
    finish('older');
    expect([await result, cache.get('k')]).toEqual(['older', expected]);
  });

  it('does not cache a value that a declined set overtook', async () => {
    const cache = fresh({ admission: 'second-miss' });
    const result = cache.getOrLoad('k', async () => 'older');
    expect(cache.set('k', 'newer')).toBe(false);
    cache.get('k');
    await result;
    expect(cache.get('k')).toBeUndefined();
  });

  it('starts a new load for a caller who comes after a delete, and keeps that one', async () => {
    const cache = fresh();
    const [older, newer] = [pending(), pending()];
    const first = cache.getOrLoad('k', older.load);
    cache.delete('k');
    const second = cache.getOrLoad('k', newer.load);
    older.finish('older');
    expect([await first, cache.get('k')]).toEqual(['older', undefined]);
    const third = cache.getOrLoad('k', older.load);
    newer.finish('newer');
    expect([await second, await third, cache.get('k')]).toEqual(['newer', 'newer', 'newer']);
  });

  it('stores under the key as it was when the load began, with the ttl from when it ended', async () => {
    const medium = new SimulatedMedium();
    const cache = fresh({ medium });
    const key = Buffer.from('a');
    const result = cache.getOrLoad(key, async () => 'loaded', { ttl: 100, category: 'pages' });
    key[0]++;
    medium.advance(500);
    await result;
    expect([cache.get(key), cache.get(Buffer.from('a'))]).toEqual([undefined, 'loaded']);
    expect(cache.stats().categories.pages.admitted).toBe(1);
    medium.advance(100);
    expect(cache.has(Buffer.from('a'))).toBe(false);
  });

  it('returns a value that is too large, or that arrives after close', async () => {
    const cache = fresh();
    expect(await cache.getOrLoad('big', () => 'x'.repeat(1e6))).toHaveLength(1e6);
    expect(cache.stats()).toMatchObject({ tooLarge: 1, entries: 0 });
    const { load, finish } = pending();
    const late = cache.getOrLoad('late', load);
    await cache.close();
    finish(1);
    expect(await late).toBe(1);
  });

  it('rejects a value that cannot be encoded, and loads again next time', async () => {
    const cache = fresh();
    await expect(cache.getOrLoad('a', () => ({ run() {} }))).rejects.toMatchObject({
      code: 'RIDDLE_INVALID_ARGUMENT',
    });
    expect(await cache.getOrLoad('a', () => 1)).toBe(1);
  });

  it('rejects a load that asks for its own key, and one that is no function', async () => {
    const cache = fresh();
    await expect(cache.getOrLoad('k', () => cache.getOrLoad('k', () => 1))).rejects.toThrow(/own key/);
    await expect(cache.getOrLoad('k', Promise.resolve(1) as never)).rejects.toThrow(/needs a function/);
  });
});
