/** The most rows that one task takes. */
export const SLICE_ROWS = 1 << 17;

/** Up to `SLICE_ROWS` rows. A 64-bit key or value is two words, the low one first. */
export interface RowSlice {
  readonly count: number;
  /** Called once, before the next slice is asked for. */
  copyTo(keys: Int32Array, values?: Int32Array): void;
}

/** Rows for a build, which reads them twice and must get the same slices both times. */
export interface RowSource {
  readonly count: number;
  slices(): Iterable<RowSlice>;
}

/** The same memory as 32-bit words. */
export function wordsOf(numbers: BigUint64Array | BigInt64Array): Int32Array {
  return new Int32Array(numbers.buffer, numbers.byteOffset, numbers.length * 2);
}

/** The start and the length of each slice of `count` rows. */
export function* sliceBounds(count: number): Generator<[from: number, count: number]> {
  for (let from = 0; from < count; from += SLICE_ROWS) yield [from, Math.min(SLICE_ROWS, count - from)];
}

/** Rows from arrays of words. In place of values, a number is the value of the first row, and they count up. */
export function arrayRows(keys: Int32Array, values: Int32Array | number): RowSource {
  return {
    count: keys.length / 2,
    *slices() {
      for (const [from, count] of sliceBounds(keys.length / 2)) {
        const copyTo = (keysOut: Int32Array, valuesOut?: Int32Array): void => {
          keysOut.set(keys.subarray(2 * from, 2 * (from + count)));
          if (!valuesOut) return;
          if (typeof values === 'number') countUp(valuesOut, values + from, count);
          else valuesOut.set(values.subarray(2 * from, 2 * (from + count)));
        };
        yield { count, copyTo };
      }
    },
  };
}

function countUp(values: Int32Array, first: number, count: number): void {
  for (let row = 0; row < count; row++) {
    values[2 * row] = first + row;
    values[2 * row + 1] = 0;
  }
}

/** Words that every thread can reach. */
export function sharedWords(length: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4 * length));
}
