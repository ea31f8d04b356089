/** Keys and values. Each is a function of a record's number, so any process can make or check any record. */

export const KEY_BYTES = 16;
export const SMALL_BYTES = 100;
export const LARGE_BYTES = 4096;
/** A store's records are numbered from 0. Workloads insert from the first of these; the second is never stored. */
export const FIRST_INSERTED = 2 ** 29;
export const FIRST_ABSENT = 2 ** 30;
/** Enough draws that cycling through them keeps no large store's records in the CPU's cache. */
const MOST_DRAWS = 1_000_000;

export type Shape = 'small' | 'large' | 'object';
export type Value = Buffer | { id: number };

/** MurmurHash3's finaliser, a bijection. */
export function mix(number: number): number {
  let bits = Math.imul(number ^ (number >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** Repeatable numbers from 0 up to 1. */
export function randomSource(seed: number): () => number {
  let state = mix(seed + 1);
  return () => {
    state = (state + 0x9e3779b9) | 0;
    return mix(state) / 2 ** 32;
  };
}

const DIGITS = Buffer.from('0123456789abcdef');
const keyBytes = Buffer.alloc(KEY_BYTES);

/** 16 hex digits, in no relation to the order of `id`. Decoded from bytes, so V8 holds it flat. */
export function keyOf(id: number): string {
  const high = mix(id);
  const low = mix(high ^ 0x5bd1e995);
  for (let digit = 0; digit < 8; digit++) {
    keyBytes[digit] = DIGITS[(high >>> (4 * digit)) & 15];
    keyBytes[8 + digit] = DIGITS[(low >>> (4 * digit)) & 15];
  }
  return keyBytes.toString('latin1');
}

/** Records to visit, made before the clock starts. The strings lie in memory in the order of their use. */
export interface Trace {
  ids: Int32Array;
  keys: string[];
}

export function traceOf(length: number, idAt: (step: number) => number): Trace {
  const ids = new Int32Array(length);
  const keys = new Array<string>(length);
  for (let step = 0; step < length; step++) {
    ids[step] = idAt(step);
    keys[step] = keyOf(ids[step]);
  }
  return { ids, keys };
}

/** The length of a trace over this many keys: whole thousands. */
export function drawsFor(keys: number): number {
  return Math.min(MOST_DRAWS, 10_000 * Math.ceil(keys / 1000));
}

/** Uniform draws from the first `keys` records. */
export function uniformTrace(keys: number, seed: number, length: number = drawsFor(keys)): Trace {
  const random = randomSource(seed);
  return traceOf(length, () => Math.floor(random() * keys));
}

/** Makes a record's value. It reuses its memory, so the engine must take the value before the next call. */
export function valueMaker(shape: Shape): (id: number) => Value {
  const random = randomSource(7);
  if (shape === 'object') {
    const people = Array.from({ length: 1024 }, (_, place) => ({
      id: 0,
      name: `user ${keyOf(place).slice(0, 8)}`,
      email: `${keyOf(place)}@example.com`,
      balance: Math.round(random() * 1e6) / 100,
      active: random() < 0.5,
      tags: ['reader', keyOf(place).slice(8)],
      address: { city: keyOf(place).slice(4, 14), zip: 10_000 + place },
    }));
    return (id) => {
      people[id & 1023].id = id;
      return people[id & 1023];
    };
  }
  const length = shape === 'large' ? LARGE_BYTES : SMALL_BYTES;
  const bytes = Buffer.from(Array.from({ length }, () => random() * 256));
  // No two writes are alike, in this process or the next: SQLite skips one that changes nothing.
  let version = mix(process.pid) | 0;
  return (id) => {
    version = (version + 1) | 0;
    bytes.writeInt32LE(id, 0);
    bytes.writeInt32LE(version, 4);
    return bytes;
  };
}

/** Throws unless this is the value of record `id`. Every read goes through it. */
export function checkValue(value: Value | undefined, id: number): void {
  const found =
    value instanceof Uint8Array
      ? value[0] | (value[1] << 8) | (value[2] << 16) | (value[3] << 24)
      : value?.id;
  if (found !== id) throw new Error(`Asked for record ${id}, and got ${found}.`);
}
