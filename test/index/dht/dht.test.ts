import { expect, test } from 'vitest';
import { describeMemoryIndex } from '../../../src/index/memory-index';
import { FIGURE_2, FIGURE_3, field, firstTrieStore } from '../trie/figures';
import { Model } from '../trie/model';

const CHAIN_HEADER = field('', 16);

test("a slot is its size, structure and index fields, as in the paper's Figure 2", () => {
  expect(firstTrieStore('dht', FIGURE_2)).toBe(CHAIN_HEADER + field('111110  11 00 01  1 01 1 01', 240));
});

test("slots follow one another, as in the paper's Figure 3", () => {
  expect(firstTrieStore('dht', FIGURE_3)).toBe(CHAIN_HEADER + field('10  110 01  0  1110 01 1 1', 240));
});

test('a present key costs one log read, and so does an absent key whose slot is occupied', () => {
  const model = new Model('dht').fill(0, 30_000);
  const occupied = 1 - Math.exp(-30_000 / (8 * 4096));
  expect(model.index.reserveBits).toBe(0);
  expect(model.readsPer(0, 30_000, (key) => model.get(key))).toBe(1);
  expect(model.readsPer(30_000, 60_000, (key) => model.get(key))).toBeCloseTo(occupied, 1);
  expect(model.readsPer(0, 30_000, (key) => model.put(key))).toBe(1);
  expect(model.readsPer(0, 30_000, (key) => model.delete(key))).toBe(1);
});

test('a block that overflows goes on in a chain, without a split or the stash', () => {
  const model = new Model('dht', (key) => [((key % 64) << 20) | ((key >> 6) << 17), 0]).fill(0, 6 * 64);
  expect(describeMemoryIndex(model.index)).toMatchObject({ groups: 1, stashed: 0 });
  expect(model.differences()).toEqual([]);
});
