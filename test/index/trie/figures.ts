import type { MemoryIndexName } from '../../../src/index/memory-index';
import { Model } from './model';

const IMAGE_HEADER_BYTES = 16;

/** The hashes of the paper's Figure 3: two bits of slot, then the fingerprint. */
export const FIGURE_3 = ['00101', '01001', '01011', '11001', '11100', '11111'];

/** Fingerprints with the trie of the paper's Figure 2, in the order FP1 to FP5, all in slot 0. */
export const FIGURE_2 = ['000000', '001000', '000010', '001100', '001101'];

/** A string of bits at the top of an integer. */
export function leftAligned(bits: string): number {
  return Number.parseInt(bits.padEnd(32, '0').slice(0, 32), 2) | 0;
}

/** The 256 bits of the first trie store, after inserting hashes whose two first bits are a slot of block 0. */
export function firstTrieStore(name: MemoryIndexName, hashes: string[]): string {
  const model = new Model(name, (key) => [leftAligned('0'.repeat(10) + hashes[key]), 0]);
  const view = new DataView(model.fill(0, hashes.length).image().buffer, IMAGE_HEADER_BYTES);
  const words = Array.from({ length: 8 }, (_, word) => view.getUint32(4 * word, true));
  return words.map((word) => word.toString(2).padStart(32, '0')).join('');
}

/** Bits written with spaces for legibility, padded with zeros to a field's width. */
export function field(bits: string, width: number): string {
  return bits.replaceAll(' ', '').padEnd(width, '0');
}
