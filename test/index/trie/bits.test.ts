import { expect, test } from 'vitest';
import { rank, readBits, replaceBits, select } from '../../../src/index/trie/bits';
import { leftAligned } from './figures';
import { randomBelow } from './model';

function fieldOf(bits: string): DataView {
  const view = new DataView(new ArrayBuffer(20));
  for (let word = 0; word < 4; word++) view.setInt32(4 * word, leftAligned(bits.slice(32 * word)), true);
  return view;
}

test('rank, select, reading and splicing agree with the same on a string of bits', () => {
  const random = randomBelow(11);
  for (let round = 0; round < 400; round++) {
    const onesInTen = round % 11;
    const randomBits = (length: number): string =>
      Array.from({ length }, () => (random(10) < onesInTen ? '1' : '0')).join('');
    const bits = randomBits(128);
    const view = fieldOf(bits);
    const ends = [0, ...[...bits].flatMap((bit, position) => (bit === '1' ? [position + 1] : []))];
    expect(ends.map((_, ones) => select(view, 0, ones))).toEqual(ends);
    const positions = Array.from({ length: 64 }, (_, position) => position);
    expect(positions.map((position) => rank(view, 0, position))).toEqual(
      positions.map((position) => bits.slice(0, position).replaceAll('0', '').length),
    );

    const [position, oldWidth, added] = [random(97), random(32), randomBits(random(32))];
    expect(readBits(view, 0, position)).toBe(leftAligned(bits.slice(position)));
    replaceBits(view, 0, 16, position, oldWidth, leftAligned(added), added.length);
    const spliced = bits.slice(0, position) + added + bits.slice(position + oldWidth);
    expect(new Int32Array(view.buffer)).toEqual(new Int32Array(fieldOf(spliced).buffer));
  }
});
