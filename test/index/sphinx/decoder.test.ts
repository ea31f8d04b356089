import { expect, test } from 'vitest';
import { decoderEntry, leafOf } from '../../../src/index/sphinx/decoder';
import { encodeTrie, Trie, trieWidth } from '../../../src/index/trie/delta-trie';
import { leftAligned } from '../trie/figures';
import { mix, randomBelow } from '../trie/model';

/** The trie of some fingerprints, followed by other bits, as in a block. */
function windowOf(fingerprints: number[], following: number): number {
  const forks = Uint8Array.from(fingerprints, (print, entry) => Math.clz32(print ^ fingerprints[entry - 1]));
  const trie = encodeTrie(forks, 0, fingerprints.length);
  return trie === Trie.INVALID ? trie : trie | (following >>> trieWidth(trie, fingerprints.length));
}

test("the trie of the paper's Figure 4 is 01101, and its bits 0 and 2 give the offsets 0, 0, 1 and 2", () => {
  const window = windowOf(['000', '100', '101'].map(leftAligned), -1);
  expect(window).toBe(leftAligned('01101'.padEnd(32, '1')));
  expect(decoderEntry(window, 3)).not.toBe(0);
  expect(['010', '011', '110', '111'].map((bits) => leafOf(window, 3, leftAligned(bits)))).toEqual([
    0, 0, 1, 2,
  ]);
});

test('each fingerprint leads to its rank in the slot, and the decoder answers for 99% of full slots', () => {
  const random = randomBelow(3);
  let undecoded = 0;
  let share = Math.exp(-1);
  for (let count = 2; count <= 9; count++) {
    share /= count;
    for (let round = 0; round < 2000; round++) {
      const fingerprints = Array.from({ length: count }, () => random(2 ** 32)).sort((a, b) => a - b);
      const window = windowOf(fingerprints, mix(round));
      if (window === Trie.INVALID || decoderEntry(window, count) === 0) undecoded += share / 2000;
      if (window === Trie.INVALID) continue;
      const wrong = fingerprints.findIndex((print, rank) => leafOf(window, count, print) !== rank);
      if (wrong >= 0) expect.fail(`entry ${wrong} of ${fingerprints} is not found`);
    }
  }
  expect(undecoded).toBeLessThan(0.01);
});
