import { addon } from '../../native/addon';
import { Row } from '../../native/group-kernels';
import { allocateBytes, releaseBytes } from '../trie/group-arena';

/**
 * Memory for the rows of a bulk merge.
 *
 * V8 collects the application's whole heap whenever ArrayBuffers have grown by 64 MiB, which a large load's rows do again
 * and again. It does not count shared ones. Those cannot be freed, so they are used again, and their pages given back between.
 */

/** Each takes 12 bytes, and as many again while they are merged. */
export const MOST_ROWS: number = 4 << 20;
const MOST_PLAIN_BYTES = 4 * 1024 * 1024;
/** For the rows of one merge, and for sorting them. */
const MOST_KEPT = 2;

const kept: Int32Array[] = [];

function allocateShared(): Int32Array | undefined {
  try {
    const words = new Int32Array(new SharedArrayBuffer(4 * Row.WORDS * MOST_ROWS));
    addon.adviseHuge(words);
    return words;
  } catch {
    // Address space is short, and the caller may need less.
    return undefined;
  }
}

/** Room for at least this many rows, up to `MOST_ROWS`. */
export function takeRows(rows: number): Int32Array {
  const bytes = 4 * Row.WORDS * rows;
  const isShared = bytes > MOST_PLAIN_BYTES && addon.discardPages !== undefined;
  return (isShared && (kept.pop() ?? allocateShared())) || new Int32Array(allocateBytes(bytes).buffer);
}

export function releaseRows(words: Int32Array): void {
  if (!(words.buffer instanceof SharedArrayBuffer)) {
    releaseBytes(words);
    return;
  }
  addon.discardPages?.(words);
  if (kept.length < MOST_KEPT) kept.push(words);
}
