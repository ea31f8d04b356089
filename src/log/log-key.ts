import { hashWords } from './hash';
import { Field, Flag, Limit } from './record';

/** Keys sort by type first, in this order. */
export const enum KeyType {
  /** Only in the definition of the default keyspace. */
  NONE = 0,
  NUMBER = 1,
  STRING = 2,
  BYTES = 3,
  ARRAY = 4,
}

/**
 *   0        2     3      4
 *   | length | 0   | type | key, padded with zeros to a whole word | space, if not 0 |
 *
 * These words are what is hashed. The type and the key together sort bytewise in key order.
 */
export const enum KeyLayout {
  SORTED = 3,
  BODY = 4,
}

const hashOut = new Int32Array(2);

/** A key as the log holds it, in memory that is used again and again. */
export class LogKey {
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly words: Int32Array;
  type = 0;
  length = 0;
  space = 0;
  hi = 0;
  lo = 0;

  constructor() {
    const memory = new ArrayBuffer(Limit.KEY_BYTES + 32);
    this.bytes = Buffer.from(memory);
    this.view = new DataView(memory);
    this.words = new Int32Array(memory);
  }

  /** Completes a key whose bytes were written from `KeyLayout.BODY` on. */
  finish(type: number, length: number): void {
    this.type = type;
    this.length = length;
    this.words[0] = length | (type << 24);
    if (length & 3) this.words[1 + (length >> 2)] &= ~(-1 << ((length & 3) << 3));
  }

  /** Takes the key and the space of a checked record. */
  load(view: DataView, offset: number): void {
    const shape = view.getInt32(offset + Field.KEY_LENGTH, true);
    const length = shape & 0xffff;
    const words = this.words;
    for (let i = 0; i < length; i += 4) words[1 + (i >> 2)] = view.getInt32(offset + Field.KEY + i, true);
    this.finish(shape >>> 24, length);
    this.space = shape & (Flag.SPACE << 16) ? view.getInt32(offset + Field.KEY + length, true) : 0;
  }

  /** Takes a key in its sorted form: the type, then the bytes. */
  loadSorted(source: Uint8Array, start: number, length: number): void {
    const bytes = this.bytes;
    for (let i = 1; i < length; i++) bytes[KeyLayout.SORTED + i] = source[start + i];
    this.finish(source[start], length - 1);
  }

  /** Sets `hi` and `lo` from the key and its space. */
  hash(seed0: number, seed1: number): void {
    let count = 1 + ((this.length + 3) >> 2);
    if (this.space !== 0) this.words[count++] = this.space;
    hashWords(seed0, seed1, this.words, count, hashOut);
    this.hi = hashOut[0];
    this.lo = hashOut[1];
  }

  /** Whether a checked record has this key, in this space. */
  isAt(view: DataView, offset: number): boolean {
    const { length, words } = this;
    const shape = view.getInt32(offset + Field.KEY_LENGTH, true);
    if ((shape & 0xff00ffff) !== words[0]) return false;
    const body = offset + Field.KEY;
    let i = 0;
    for (; i + 4 <= length; i += 4) {
      if (view.getInt32(body + i, true) !== words[1 + (i >> 2)]) return false;
    }
    if (
      i < length &&
      (view.getInt32(body + i, true) & ~(-1 << ((length & 3) << 3))) !== words[1 + (i >> 2)]
    ) {
      return false;
    }
    return this.space === (shape & (Flag.SPACE << 16) ? view.getInt32(body + length, true) : 0);
  }
}
