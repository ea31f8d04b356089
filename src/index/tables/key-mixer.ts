const ROUNDS = 4;

function scramble(word: number): number {
  const a = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const b = Math.imul(a ^ (a >>> 13), 0xc2b2ae35);
  return b ^ (b >>> 16);
}

/**
 * A seeded permutation of the 64-bit keys: a Feistel network of four rounds. It spreads patterned keys, and
 * since no two keys mix to one hash, the hash can stand for the key. It is not a cipher.
 */
export class KeyMixer {
  /** The result of `mix`. */
  hi = 0;
  lo = 0;
  private readonly key = new BigUint64Array(1);
  private readonly halves = new Int32Array(this.key.buffer);

  constructor(private readonly seed: Int32Array) {}

  mix(key: bigint): void {
    this.key[0] = key;
    let lo = this.halves[0];
    let hi = this.halves[1];
    for (let round = 0; round < ROUNDS; round += 2) {
      hi ^= scramble(lo ^ this.seed[round]);
      lo ^= scramble(hi ^ this.seed[round + 1]);
    }
    this.hi = hi;
    this.lo = lo;
  }

  /** The key that mixes to this hash. */
  unmix(mixedHi: number, mixedLo: number): bigint {
    let hi = mixedHi;
    let lo = mixedLo;
    for (let round = ROUNDS - 2; round >= 0; round -= 2) {
      lo ^= scramble(hi ^ this.seed[round + 1]);
      hi ^= scramble(lo ^ this.seed[round]);
    }
    this.halves[0] = lo;
    this.halves[1] = hi;
    return this.key[0];
  }
}
