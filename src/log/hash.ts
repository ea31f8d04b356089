/** The two secret words that a store's hash is keyed with. */
export type HashSeed = readonly [number, number];

/**
 * HalfSipHash-1-3 with a 64-bit result, over `count` whole words. SipHash is a keyed function, so whoever
 * picks the keys cannot make them collide, and its half-width form needs only the 32-bit arithmetic that
 * JavaScript has. The caller puts the length into the message, in place of SipHash's own padding.
 */
export function hashWords(
  seed0: number,
  seed1: number,
  words: Int32Array,
  count: number,
  out: Int32Array,
): void {
  let v0 = seed0;
  let v1 = seed1 ^ 0xee;
  let v2 = seed0 ^ 0x6c796765;
  let v3 = seed1 ^ 0x74656462;
  // One round for each word, then three for each half of the result.
  for (let round = 0; round < count + 6; round++) {
    let word = 0;
    if (round < count) {
      word = words[round];
      v3 ^= word;
    } else if (round === count) {
      v2 ^= 0xee;
    } else if (round === count + 3) {
      out[0] = v1 ^ v3;
      v1 ^= 0xdd;
    }
    v0 = (v0 + v1) | 0;
    v1 = ((v1 << 5) | (v1 >>> 27)) ^ v0;
    v0 = (v0 << 16) | (v0 >>> 16);
    v2 = (v2 + v3) | 0;
    v3 = ((v3 << 8) | (v3 >>> 24)) ^ v2;
    v0 = (v0 + v3) | 0;
    v3 = ((v3 << 7) | (v3 >>> 25)) ^ v0;
    v2 = (v2 + v1) | 0;
    v1 = ((v1 << 13) | (v1 >>> 19)) ^ v2;
    v2 = (v2 << 16) | (v2 >>> 16);
    v0 ^= word;
  }
  out[1] = v1 ^ v3;
}
