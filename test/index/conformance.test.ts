import { describe, expect, test } from 'vitest';
import { Address, INDEX_NAMES } from '../../src/index/hash-index';
import { createMemoryIndex } from '../../src/index/memory-index';
import { TABLE_NAMES } from '../../src/index/table-index';
import { dice, type Hasher, Model, Records, randomHash, scramble } from './model';
import { newTable } from './tables/homes';

const SUBJECTS = [
  ...INDEX_NAMES.map((name) => ({ title: name, name, tiny: false })),
  ...TABLE_NAMES.map((name) => ({ title: `tiny ${name}`, name, tiny: true })),
];

const EDGE_WORDS = [0, 1, -1, -2, 0x7fffffff, -0x80000000, 0x7ff00000, 0x7ff80000, -0x100000];

const HARD_HASHES: Record<string, Hasher> = {
  'one hash for all keys': () => [0x1234567, -0x7654321],
  'groups of 40 equal hashes': (key) => randomHash(key % 15),
  'equal hashes among random ones': (key) => randomHash(key % 2 === 0 ? -7 : key),
  'equal high words': (key) => [-1, scramble(key)],
  'equal low words': (key) => [scramble(key), 0],
  'small integers': (key) => [key, key],
  'a long common prefix': (key) => [0x5a5a0000 | (scramble(key) & 0xffff), scramble(~key)],
  'hashes one bit apart': (key) => [
    key % 64 < 32 ? 1 << key : 0,
    key % 64 < 32 ? key >> 6 : (1 << key) ^ (key >> 6),
  ],
};

function churn(model: Model, keyCount: number, steps: number, seed: number): void {
  const roll = dice(seed);
  for (let step = 0; step < steps; step++) {
    if (roll(3) === 0) model.delete(roll(keyCount));
    else model.put(roll(keyCount));
  }
}

describe.each(SUBJECTS)('$title', ({ name, tiny }) => {
  function start(hash?: Hasher): Model {
    if (name !== 'sphinx' && name !== 'dht') return newTable(name, { tiny, hash }).model;
    const records = new Records(hash);
    return new Model(createMemoryIndex(name, records, { reserveBits: 4 }), records);
  }

  function filled(count: number, hash?: Hasher): Model {
    const model = start(hash);
    for (let key = 0; key < count; key++) model.put(key);
    return model;
  }

  test('a new index is small and holds nothing', () => {
    const model = start();
    model.check(100);
    expect(model.index.allocatedBytes).toBeLessThanOrEqual(64 * 1024);
  });

  test('it agrees with a Map while it grows, churns, empties and fills again', () => {
    const count = tiny ? 2000 : 8000;
    const model = filled(count);
    model.check(count + 1000);
    churn(model, 2 * count, 2 * count, 1);
    model.check(2 * count);
    for (let key = 0; key < 2 * count; key++) model.delete(key);
    model.check(2 * count);
    churn(model, count, count, 2);
    model.check(count);
  });

  test('every 64-bit hash is a key, 0 and all ones too', () => {
    const count = EDGE_WORDS.length ** 2;
    const model = filled(count, (key) => [
      EDGE_WORDS[key % EDGE_WORDS.length],
      EDGE_WORDS[Math.floor(key / EDGE_WORDS.length)],
    ]);
    for (let key = 0; key < count; key++) {
      model.check(count);
      model.put(key);
      model.delete(key);
    }
    model.check(count);
  });

  test('addresses from 1 to 2^44 - 1 come back as they went in', () => {
    const model = start();
    const addresses = [1, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1, 2 ** 32, 2 ** 32 + 1, 2 ** 43, 2 ** 44 - 1];
    for (const [key, address] of addresses.entries()) model.put(key, model.records.put(key, address));
    model.check(addresses.length);
    model.put(0, model.records.put(0, 2 ** 44 - 2));
    model.put(7, model.records.put(7, 2));
    model.check(addresses.length);
  });

  test.each(Object.keys(HARD_HASHES))('%s: all keys work, in bounded space', (pattern) => {
    const model = filled(600, HARD_HASHES[pattern]);
    model.check(640);
    churn(model, 640, 600, 3);
    model.check(640);
    expect(model.index.allocatedBytes).toBeLessThan(4 * 2 ** 20);
  });

  test('keys that arrive in hash order are found with one read each', () => {
    const count = tiny ? 1000 : 8000;
    const model = filled(count, (key) => [Math.floor((key * 2 ** 32) / count) | 0, scramble(key)]);
    model.records.reads = 0;
    model.check(count);
    expect(model.records.reads).toBe(count);
  });

  test('holds, repoint and evict act only on the address that they are given, and read no key', () => {
    const model = filled(300, (key) => randomHash(key >> 1));
    const { index, records, expected } = model;
    records.reads = 0;
    for (const [key, address] of expected) {
      const [hi, lo] = records.hash(key);
      const stranger = records.append(key);
      expect([index.holds(hi, lo, address), index.holds(hi, lo, stranger)]).toEqual([true, false]);
      expect(index.repoint(hi, lo, stranger, records.append(key))).toBe(false);
      expect(index.evict(hi, lo, stranger)).toBe(false);
      if (key % 3 === 0) model.delete(key);
      else model.put(key);
      expect(index.holds(hi, lo, address)).toBe(false);
    }
    expect(records.reads).toBe(0);
    model.check(300);
  });

  test('the last key that find reads is the one that it returns', () => {
    const { index, records, expected } = filled(200, (key) => randomHash(key % 20));
    for (const [key, address] of expected) {
      expect([records.find(index, key), records.lastMatched]).toEqual([address, address]);
    }
  });

  test('peekMany names the address of each key, and reads none', () => {
    const { index, records, expected } = filled(1000);
    const hashes = Int32Array.from([...expected.keys()].flatMap(records.hash));
    const out = new Float64Array(1000).fill(-5);
    records.reads = 0;
    index.peekMany(hashes, 999, out);
    expect([...out]).toEqual([...[...expected.values()].slice(0, 999), -5]);
    expect(records.reads).toBe(0);
    start().index.peekMany(hashes, 1000, out);
    expect(out.every((address) => address === Address.NONE)).toBe(true);
  });

  test('a scan meets each lasting key once, while the index grows and shrinks between its steps', () => {
    const model = filled(1500);
    const { index, records } = model;
    const met: number[] = [];
    for (let from = 0, step = 0; from < 2 ** 32; step++) {
      const out: number[] = [];
      const next = index.scan(from, out);
      for (const key of out.map((address) => records.keyAt(address))) {
        const hi = records.hash(key)[0] >>> 0;
        if (key < 1500 && hi >= from && hi < next) met.push(key);
      }
      for (let key = 1500; key < 4000 && step < 4; key++) {
        if (step % 2 === 0) model.put(key);
        else model.delete(key);
      }
      from = next;
    }
    expect(met.sort((a, b) => a - b)).toEqual(Array.from({ length: 1500 }, (_, key) => key));
  });
});
