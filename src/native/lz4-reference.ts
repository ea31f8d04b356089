/**
 * The LZ4 block format, as the addon's kernels write and read it. Tests hold those to this.
 *
 *   | token | more literals? | literals | distance, 2 bytes | more length? |  ... and last, literals alone
 *
 * The token's upper half counts the literals, and its lower half the match's bytes beyond four. A half of 15 goes on
 * in the bytes that follow, up to the first below 255.
 */
const enum Lz4 {
  MIN_MATCH = 4,
  /** The format's two rules for the end of a block, which let other decoders copy whole words. */
  LAST_LITERALS = 5,
  LAST_MATCH_BEFORE = 12,
  MAX_DISTANCE = 65_535,
  LEAST_BITS = 8,
  MOST_BITS = 13,
  DICTIONARY_BITS = 11,
}

function placeOf(word: number, bits: number): number {
  return Math.imul(word, 0x9e3779b1) >>> (32 - bits);
}

/** For each hash of four bytes, where in a dictionary they first are. What comes first in one is the most common. */
export function placesOf(dictionary: Buffer): Int32Array {
  const places = new Int32Array(1 << Lz4.DICTIONARY_BITS);
  for (let at = dictionary.length - Lz4.MIN_MATCH; at >= 0; at--)
    places[placeOf(dictionary.readInt32LE(at), Lz4.DICTIONARY_BITS)] = at;
  return places;
}

/** Greedy: the last place with the same hash is the only candidate, and the steps grow while nothing matches. */
export function compressBlock(plain: Buffer, dictionary?: Buffer): Buffer {
  const input = dictionary ? Buffer.concat([dictionary, plain]) : plain;
  const { length } = input;
  const bits = dictionary
    ? Lz4.DICTIONARY_BITS
    : Math.min(Lz4.MOST_BITS, Math.max(Lz4.LEAST_BITS, 32 - Math.clz32(length - 1)));
  const places = dictionary ? placesOf(dictionary) : new Int32Array(1 << bits);
  const out: number[] = [];
  const putRest = (count: number): void => {
    for (let rest = count - 15; rest >= 0; rest -= 255) out.push(Math.min(rest, 255));
  };
  const putLiterals = (from: number, to: number, more: number): void => {
    out.push((Math.min(to - from, 15) << 4) | Math.min(more, 15));
    putRest(to - from);
    for (let i = from; i < to; i++) out.push(input[i]);
  };
  let anchor = dictionary?.length ?? 0;
  for (let at = anchor || 1, misses = 0; at + Lz4.LAST_MATCH_BEFORE <= length; ) {
    const word = input.readInt32LE(at);
    const place = placeOf(word, bits);
    const distance = at - places[place];
    places[place] = at;
    if (distance > Lz4.MAX_DISTANCE || input.readInt32LE(at - distance) !== word) {
      at += 1 + (misses++ >> 6);
      continue;
    }
    let after = at + Lz4.MIN_MATCH;
    while (after < length - Lz4.LAST_LITERALS && input[after] === input[after - distance]) after++;
    while (at > anchor && at > distance && input[at - 1] === input[at - 1 - distance]) at--;
    putLiterals(anchor, at, after - at - Lz4.MIN_MATCH);
    out.push(distance & 255, distance >> 8);
    putRest(after - at - Lz4.MIN_MATCH);
    anchor = at = after;
    misses = 0;
  }
  putLiterals(anchor, length, 0);
  return Buffer.from(out);
}

/** The plain bytes of a block, or `undefined` if it is not a sound block of that many. */
export function decompressBlock(
  block: Uint8Array,
  plainBytes: number,
  dictionary: Uint8Array = new Uint8Array(0),
): Buffer | undefined {
  const length = dictionary.length + plainBytes;
  const out = Buffer.concat([dictionary], length);
  let [at, filled] = [0, dictionary.length];
  /** NaN past the end of the block, which then fails every comparison. */
  const withRest = (half: number): number => {
    let count = half;
    for (let next = half === 15 ? 255 : 0; next === 255; count += next) next = block[at++] ?? Number.NaN;
    return count;
  };
  while (at < block.length) {
    const token = block[at++];
    const count = withRest(token >> 4);
    if (!(at + count <= block.length && filled + count <= length)) return undefined;
    out.set(block.subarray(at, at + count), filled);
    [at, filled] = [at + count, filled + count];
    if (at === block.length) return filled === length ? out.subarray(dictionary.length) : undefined;
    const distance = block[at++] + 256 * block[at++];
    const end = filled + Lz4.MIN_MATCH + withRest(token & 15);
    if (!(distance > 0 && distance <= filled && end <= length)) return undefined;
    for (; filled < end; filled++) out[filled] = out[filled - distance];
  }
  return undefined;
}
