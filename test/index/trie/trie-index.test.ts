import { describe, expect, test } from 'vitest';
import { createMemoryIndex, describeMemoryIndex } from '../../../src/index/memory-index';
import { goodHash, Model, randomBelow, WEAK_HASHES } from './model';

/** Grows, churns and shrinks an index, and checks each lookup and, between phases, everything. */
function exercise(model: Model, keys: number, seed: number): void {
  const random = randomBelow(seed);
  for (const putsInTen of [9, 5, 0, 7]) {
    for (let step = 0; step < 1.5 * keys; step++) {
      const key = random(keys);
      const found = model.get(key);
      if (found !== (model.expected.get(key) ?? 0)) expect.fail(`seed ${seed}: key ${key} is at ${found}`);
      if (random(10) < putsInTen) model.put(key);
      else model.delete(key);
    }
    expect(model.differences()).toEqual([]);
    model.reopen();
  }
}

describe.each(['sphinx', 'dht'] as const)('%s', (name) => {
  test('agrees with a Map through splits, merges and images', () => {
    exercise(new Model(name), 30_000, 1);
  });

  test.each(Object.keys(WEAK_HASHES))('agrees with a Map, in bounded memory, under a hash %s', (weakness) => {
    const model = new Model(name, WEAK_HASHES[weakness]);
    exercise(model, 9000, 2);
    expect(model.index.allocatedBytes).toBeLessThan(150 * 9000);
  });

  test.each([0, -1])('holds keys whose hashes are all %i', (word) => {
    const model = new Model(name, () => [word, word]);
    exercise(model, 200, 3);
    expect(describeMemoryIndex(model.index).groups).toBe(1);
  });

  test('steady churn in a nearly full group does not split it', () => {
    const model = new Model(name).fill(0, 3750);
    for (let key = 0; key < 40_000; key++) {
      model.delete(key);
      model.put(key + 3750);
    }
    expect(describeMemoryIndex(model.index).groups).toBe(1);
    expect(model.differences()).toEqual([]);
  });

  test('gives its memory back as keys go, and reads only the keys that it removes', () => {
    const model = new Model(name);
    const emptyBytes = model.index.allocatedBytes;
    expect(emptyBytes).toBeLessThan(32 * 1024);
    const fullBytes = model.fill(0, 80_000).index.allocatedBytes;
    expect(model.readsPer(0, 76_000, (key) => model.delete(key))).toBe(1);
    expect(model.index.allocatedBytes).toBeLessThan(fullBytes / 4);
    expect(model.differences()).toEqual([]);
    for (let key = 76_000; key < 80_000; key++) model.delete(key);
    expect(model.index.allocatedBytes).toBe(emptyBytes);
  });

  test('changes an entry only for its own address, and reads no key to tell', () => {
    const model = new Model(name).fill(0, 6000);
    const reads = model.readsPer(0, 6000, (key) => {
      const other = key + 2;
      const { index } = model;
      const changed =
        index.holds(...goodHash(key), other) ||
        index.repoint(...goodHash(key), other + 6000, 99_999) ||
        index.evict(...goodHash(key), other + 6000);
      if (changed) expect.fail(`key ${key} answered to a wrong address`);
    });
    expect(reads).toBe(0);
    expect(model.differences()).toEqual([]);
  });

  test('an unreadable key, even in the middle of a split, fails the insert and changes nothing', () => {
    const model = new Model(name, goodHash, 0);
    const random = randomBelow(4);
    let failedInSplit = 0;
    for (let key = 0; key < 10_000; key++) {
      for (const allowed of [0, 2 + random(1000), Number.POSITIVE_INFINITY]) {
        let calls = 0;
        model.beforeHash = () => {
          if (calls++ === allowed) throw new Error('damaged record');
        };
        try {
          model.put(key);
          break;
        } catch (error) {
          if ((error as Error).message !== 'damaged record') throw error;
          if (allowed > 0) failedInSplit++;
          if (allowed > 0 || key % 500 === 0) expect(model.differences()).toEqual([]);
        }
      }
    }
    expect(failedInSplit).toBeGreaterThanOrEqual(3);
    expect(model.differences()).toEqual([]);
  });

  test('payloads widen for addresses up to 2^44', () => {
    const model = new Model(name);
    const widths = [1, 2 ** 31 - 500, 2 ** 32 - 500, 2 ** 35 - 500, 2 ** 39, 2 ** 44 - 3000].map(
      (address, round) => {
        model.nextAddress = address;
        // Half of these keys exist, so `repoint` widens too.
        model.fill(1500 * round, 1500 * round + 3000);
        expect(model.differences()).toEqual([]);
        model.reopen();
        return describeMemoryIndex(model.index).payloadBytes;
      },
    );
    expect(widths).toEqual(name === 'sphinx' ? [5, 5, 5, 6, 6, 7] : [5, 5, 5, 5, 6, 6]);
  });

  test('a scan meets each lasting key once while groups split and merge around it', () => {
    const model = new Model(name).fill(0, 2000);
    const met: number[] = [];
    const groups = new Set<number>();
    for (let from = 0, calls = 0; from < 2 ** 32; calls++) {
      const addresses: number[] = [];
      const next = model.index.scan(from, addresses);
      for (const key of addresses.map((address) => model.keyAt(address))) {
        const hi = goodHash(key)[0] >>> 0;
        if (key < 2000 && hi >= from && hi < next) met.push(key);
      }
      from = next;
      groups.add(describeMemoryIndex(model.index).groups);
      if (calls % 40 === 5) model.fill(2000, 22_000);
      if (calls % 40 === 26) for (let key = 2000; key < 22_000; key++) model.delete(key);
    }
    expect(met.sort((a, b) => a - b)).toEqual(Array.from({ length: 2000 }, (_, key) => key));
    expect(Math.max(...groups) / Math.min(...groups)).toBeGreaterThanOrEqual(4);
  });

  test('peekMany names the address of each present key without reading any', () => {
    const model = new Model(name).fill(0, 10_000);
    const hashes = Int32Array.from([...model.expected.keys()].flatMap(goodHash));
    const out = new Float64Array(10_000);
    expect(model.readsPer(0, 1, () => model.index.peekMany(hashes, 10_000, out))).toBe(0);
    expect([...out]).toEqual([...model.expected.values()]);
  });
});

test.each([0, 1, 7, 8, 16])('Sphinx with %i reserve bits agrees with a Map', (reserveBits) => {
  const model = new Model('sphinx', goodHash, reserveBits);
  model.nextAddress = 2 ** 43 - 20_000;
  exercise(model, 12_000, 5);
  expect(model.index.reserveBits).toBe(reserveBits);
});

test.each([-1, 1.5, 17, Number.NaN])('%d reserve bits are refused', (reserveBits) => {
  expect(() => createMemoryIndex('sphinx', new Model('sphinx'), { reserveBits })).toThrow(/from 0 to 16/);
});
