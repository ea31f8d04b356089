import { RiddleError } from '../../errors/riddle-error';
import type { RecordPart } from './records';
import type { Table } from './table';
import type { TextKeys } from './text-keys';
import { BATCH_KEYS, TextMatcher } from './text-matcher';

/** The most pairs that one probe returns: 3 GiB of them. */
const MAX_PAIRS = 2 ** 28;

/** A slice of probe keys: 64-bit ones, or text. */
export interface ProbeSlice {
  readonly keys: Int32Array | TextKeys;
  readonly count: number;
  /** The position of the first key among all the caller's keys. */
  readonly firstRow: number;
}

/** Throws if a probe would return more pairs than it may. */
export function limitPairs(pairs: number): void {
  if (pairs <= MAX_PAIRS) return;
  const message = `The probe matches more than ${MAX_PAIRS} pairs. Probe fewer keys at a time, or use count.`;
  throw new RiddleError('RIDDLE_TOO_LARGE', message);
}

/** One thread's probing of a saved table and its delta tables. */
export class Prober {
  /** Keeps the compiler from dropping the reads that only warm the cache. */
  warmth = 0;
  private readonly runs: Int32Array[];
  private readonly matchers: TextMatcher[];
  private rows = new Int32Array(0);
  private values = new Int32Array(0);

  /** `parts` holds the records, if the keys are text. */
  constructor(
    private readonly tables: readonly Table[],
    parts: readonly RecordPart[] | undefined,
  ) {
    this.runs = parts ? [] : tables.map(() => new Int32Array(2 * BATCH_KEYS));
    this.matchers = parts ? tables.map((table) => new TextMatcher(table, parts)) : [];
  }

  /** The number of matching pairs. */
  count(slice: ProbeSlice): number {
    let pairs = 0;
    for (let from = 0; from < slice.count; from += BATCH_KEYS) pairs += this.lookUp(slice, from);
    return pairs;
  }

  /** The matching pairs, in the order of the keys: all the 64-bit values, then all the 32-bit rows. */
  probe(slice: ProbeSlice): ArrayBuffer {
    let pairs = 0;
    for (let from = 0; from < slice.count; from += BATCH_KEYS) {
      const found = this.lookUp(slice, from);
      const count = Math.min(BATCH_KEYS, slice.count - from);
      this.reserve(pairs + found);
      if (slice.keys instanceof Int32Array) this.gather(slice.firstRow + from, count, pairs);
      else this.gatherText(slice.firstRow + from, count, pairs);
      pairs += found;
    }
    const result = new Int32Array(3 * pairs);
    result.set(this.values.subarray(0, 2 * pairs));
    result.set(this.rows.subarray(0, pairs), 2 * pairs);
    return result.buffer;
  }

  private lookUp({ keys, count: total }: ProbeSlice, from: number): number {
    const count = Math.min(BATCH_KEYS, total - from);
    let pairs = 0;
    if (keys instanceof Int32Array) {
      const batch = keys.subarray(2 * from);
      for (const [place, table] of this.tables.entries()) pairs += table.find(batch, count, this.runs[place]);
    } else {
      const batch = { bytes: keys.bytes, bounds: keys.bounds.subarray(2 * from), count };
      for (const matcher of this.matchers) pairs += matcher.lookUp(batch);
    }
    return pairs;
  }

  private reserve(pairs: number): void {
    if (pairs <= this.rows.length) return;
    limitPairs(pairs);
    const { rows, values } = this;
    this.rows = new Int32Array(Math.max(pairs, 2 * rows.length));
    this.values = new Int32Array(2 * this.rows.length);
    this.rows.set(rows);
    this.values.set(values);
  }

  private gather(firstRow: number, count: number, firstPair: number): void {
    const { rows, values, tables, runs } = this;
    // Values lie past the keys that the kernel fetched. A loop with no branch overlaps those cache misses.
    const { entries: saved } = tables[0];
    for (let word = 0; word < 2 * count && saved.length > 0; word += 2)
      this.warmth ^= saved[2 * runs[0][word]];
    for (let key = 0, pair = firstPair; key < count; key++) {
      for (let place = 0; place < tables.length; place++) {
        const { entries } = tables[place];
        const first = runs[place][2 * key];
        const end = first + runs[place][2 * key + 1];
        for (let value = first; value < end; value++, pair++) {
          rows[pair] = firstRow + key;
          values[2 * pair] = entries[2 * value];
          values[2 * pair + 1] = entries[2 * value + 1];
        }
      }
    }
  }

  private gatherText(firstRow: number, count: number, firstPair: number): void {
    const { rows, values } = this;
    for (let key = 0, pair = firstPair; key < count; key++) {
      for (const matcher of this.matchers) {
        for (let nth = 0; nth < matcher.matches(key); nth++, pair++) {
          matcher.select(key, nth);
          rows[pair] = firstRow + key;
          values[2 * pair] = matcher.part.view.getInt32(matcher.payloadStart, true);
          values[2 * pair + 1] = matcher.part.view.getInt32(matcher.payloadStart + 4, true);
        }
      }
    }
  }
}
