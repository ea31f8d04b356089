import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hashWords } from '../../src/log/hash';
import { decodeKey, encodeKey } from '../../src/log/key-codec';
import { KeyLayout, LogKey } from '../../src/log/log-key';
import { anyKey, compareKeys } from '../support/key-model';

const scratch = new LogKey();

function sorted(key) {
  encodeKey(key, scratch);
  return Buffer.from(scratch.bytes.subarray(KeyLayout.SORTED, KeyLayout.BODY + scratch.length));
}

test('a key comes back as it went in', () => {
  const comesBack = (key) => {
    encodeKey(key, scratch);
    expect(decodeKey(scratch, 'test')).toEqual(key);
  };
  fc.assert(fc.property(anyKey, comesBack), { seed: 1, numRuns: 2000 });
});

test('encoded keys sort bytewise in key order, and are equal only if the keys are', () => {
  const agree = (a, b) => Math.sign(Buffer.compare(sorted(a), sorted(b))) === Math.sign(compareKeys(a, b));
  fc.assert(fc.property(anyKey, anyKey, agree), { seed: 2, numRuns: 5000 });
});

test('a well-formed string is stored as its UTF-8', () => {
  const isUtf8 = (text) => sorted(text).subarray(1).equals(Buffer.from(text));
  fc.assert(fc.property(fc.string({ unit: 'binary', maxLength: 100, size: 'max' }), isUtf8), { seed: 3 });
});

test('what an earlier key left in the buffer does not change a hash', () => {
  const hashOf = (key) => {
    encodeKey(key, scratch);
    scratch.hash(1, 2);
    return [scratch.hi, scratch.lo];
  };
  const stable = (key, between) => {
    const first = hashOf(key);
    hashOf(between);
    expect(hashOf(key)).toEqual(first);
  };
  fc.assert(fc.property(anyKey, anyKey, stable), { seed: 4, numRuns: 1000 });
});

test('the hash is HalfSipHash-1-3, as a plain rendering of its definition gives it', () => {
  const rotate = (word, by) => ((word << by) | (word >>> (32 - by))) >>> 0;
  function plain(k0, k1, words) {
    const v = [k0, k1 ^ 0xee, k0 ^ 0x6c796765, k1 ^ 0x74656462];
    const half = (a, b, by) => {
      v[a] = (v[a] + v[b]) >>> 0;
      v[b] = rotate(v[b], by) ^ v[a];
    };
    const rounds = (count) => {
      for (let i = 0; i < count; i++) {
        half(0, 1, 5);
        v[0] = rotate(v[0], 16);
        half(2, 3, 8);
        half(0, 3, 7);
        half(2, 1, 13);
        v[2] = rotate(v[2], 16);
      }
      return v[1] ^ v[3];
    };
    for (const word of words) {
      v[3] ^= word;
      rounds(1);
      v[0] ^= word;
    }
    v[2] ^= 0xee;
    const first = rounds(3);
    v[1] ^= 0xdd;
    return [first, rounds(3)];
  }
  const same = (k0, k1, words) => {
    const out = new Int32Array(2);
    hashWords(k0, k1, words, words.length, out);
    expect([...out]).toEqual(plain(k0, k1, words));
  };
  fc.assert(fc.property(fc.integer(), fc.integer(), fc.int32Array({ maxLength: 12 }), same), {
    seed: 5,
    numRuns: 500,
  });
});
