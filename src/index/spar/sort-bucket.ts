/** Stable sorting of one bucket by unsigned key. It brings equal keys together. */
import { Shape } from './layout';

function isBelow(low: number, high: number, otherLow: number, otherHigh: number): boolean {
  return high === otherHigh ? low >>> 0 < otherLow >>> 0 : high >>> 0 < otherHigh >>> 0;
}

function insertionSort(words: Int32Array, keys: number, size: number): void {
  const gap = 2 * size;
  for (let next = keys + 2; next < keys + gap; next += 2) {
    const low = words[next];
    const high = words[next + 1];
    const valueLow = words[next + gap];
    const valueHigh = words[next + gap + 1];
    let at = next;
    for (; at > keys && isBelow(low, high, words[at - 2], words[at - 1]); at -= 2) {
      words[at] = words[at - 2];
      words[at + 1] = words[at - 1];
      words[at + gap] = words[at + gap - 2];
      words[at + gap + 1] = words[at + gap - 1];
    }
    words[at] = low;
    words[at + 1] = high;
    words[at + gap] = valueLow;
    words[at + gap + 1] = valueHigh;
  }
}

interface Run {
  low: number;
  high: number;
  /** Its number of words, and later where its next key goes. */
  cursor: number;
}

/** However many rows a bucket has, a seeded hash gives it only a few different keys. So this is linear. */
function countingSort(words: Int32Array, keys: number, size: number): void {
  const gap = 2 * size;
  const copy = words.slice(keys, keys + 2 * gap);
  const runs: Run[] = [];
  const runAt = (at: number): Run => {
    for (const run of runs) if (run.low === copy[at] && run.high === copy[at + 1]) return run;
    return runs[runs.push({ low: copy[at], high: copy[at + 1], cursor: 0 }) - 1];
  };
  for (let at = 0; at < gap; at += 2) runAt(at).cursor += 2;
  runs.sort((a, b) => (isBelow(a.low, a.high, b.low, b.high) ? -1 : 1));
  let end = keys;
  for (const run of runs) [run.cursor, end] = [end, end + run.cursor];
  for (let at = 0; at < gap; at += 2) {
    const run = runAt(at);
    words[run.cursor] = run.low;
    words[run.cursor + 1] = run.high;
    words[run.cursor + gap] = copy[at + gap];
    words[run.cursor + gap + 1] = copy[at + gap + 1];
    run.cursor += 2;
  }
}

/** Sorts the bucket of `size` rows whose keys start at word `keys`. */
export function sortBucket(words: Int32Array, keys: number, size: number): void {
  if (size <= Shape.SCANNED_ROWS) insertionSort(words, keys, size);
  else countingSort(words, keys, size);
}
