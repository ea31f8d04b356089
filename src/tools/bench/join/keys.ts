/** The keys of the count workloads, once as arrays and once as SQL. Both give the same numbers. */
import { wordsOf } from '../../../index/spar/rows';

/** The share of probes that match, in percent. With `zipf` all do, and row `n` is probed as `1 / n`. */
export type Probes = 20 | 100 | 'zipf';

/** A permutation of the 32-bit integers. */
export function scramble(word: number): number {
  const a = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const b = Math.imul(a ^ (a >>> 13), 0xc2b2ae35);
  return (b ^ (b >>> 16)) >>> 0;
}

const OTHER = 0x5bd1e995;

function keysOf(count: number, idOf: (row: number) => number): BigUint64Array {
  const keys = new BigUint64Array(count);
  const words = wordsOf(keys);
  for (let row = 0; row < count; row++) {
    const id = idOf(row);
    words[2 * row] = scramble(id);
    words[2 * row + 1] = scramble(id ^ OTHER);
  }
  return keys;
}

/** Different keys, spread over all 64 bits, in no order. */
export function buildKeys(rows: number): BigUint64Array {
  return keysOf(rows, (row) => row);
}

export function probeKeys(rows: number, count: number, probes: Probes): BigUint64Array {
  if (probes === 'zipf') return keysOf(count, (row) => Math.floor(rows ** (scramble(row) / 2 ** 32)) - 1);
  return keysOf(count, (row) => (scramble(row) % rows) + (scramble(row ^ OTHER) % 100 < probes ? 0 : rows));
}

/** Statements that make the tables `r` and `s`. */
export function keysSql(rows: number, count: number, probes: Probes): string {
  const id =
    probes === 'zipf'
      ? `floor(pow(${rows}, scramble(i) / 4294967296))::UBIGINT - 1`
      : `scramble(i) % ${rows} + if(scramble(xor(i, ${OTHER})) % 100 < ${probes}, 0, ${rows})`;
  const range = (length: number): string => `(SELECT range::UBIGINT AS i FROM range(${length}))`;
  return `
    CREATE MACRO fold(x, bits) AS xor(x, x >> bits);
    CREATE MACRO times(x, factor) AS (x * factor::UBIGINT) & 4294967295::UBIGINT;
    CREATE MACRO scramble(x) AS fold(times(fold(times(fold(x::UBIGINT, 16), 2246822507), 13), 3266489909), 16);
    CREATE MACRO key_of(id) AS (scramble(xor(id, ${OTHER})) << 32) | scramble(id);
    CREATE TABLE r AS SELECT key_of(i) AS key, i AS val FROM ${range(rows)};
    CREATE TABLE s AS SELECT key_of(id) AS key FROM (SELECT (${id})::UBIGINT AS id FROM ${range(count)});`;
}
