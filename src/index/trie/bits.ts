/**
 * Rank, select and splicing on bit fields.
 *
 * A field starts at byte `at` of a view, and is a run of little-endian 32-bit words. Bit 0 is the most
 * significant bit of the first word, so that `Math.clz32` reads a unary code. A short string of bits is
 * passed left-aligned in one integer.
 */

/** For each byte and rank, how far from the low end its one of that rank lies. */
const SELECT_IN_BYTE = new Uint8Array(256 * 8);
for (let byte = 0; byte < 256; byte++) {
  let rank = 0;
  for (let bit = 0; bit < 8; bit++) if (byte & (1 << bit)) SELECT_IN_BYTE[byte * 8 + rank++] = bit;
}

/** Each nibble of the result counts the ones in that nibble of `word`. */
function nibbleCounts(word: number): number {
  const pairs = (word - ((word >>> 1) & 0x55555555)) | 0;
  return ((pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333)) | 0;
}

/** Byte `i` of the result sums the nibbles in bytes 0 to `i`. */
function runningSums(nibbles: number): number {
  return Math.imul(((nibbles & 0x0f0f0f0f) + ((nibbles >>> 4) & 0x0f0f0f0f)) | 0, 0x01010101);
}

/** The ones before `position` (0 to 63) in a 64-bit field. */
export function rank(view: DataView, at: number, position: number): number {
  const inSecond = (position << 26) >> 31;
  const before = ~(-1 >>> position);
  const first = nibbleCounts(view.getInt32(at, true) & (before | inSecond));
  return (
    runningSums((first + nibbleCounts(view.getInt32((at + 4) | 0, true) & before & inSecond)) | 0) >>> 24
  );
}

/** The position just after the first `ones` ones of a field, which must have that many. */
export function select(view: DataView, at: number, ones: number): number {
  if (ones === 0) return 0;
  const first = view.getInt32(at, true);
  const second = view.getInt32((at + 4) | 0, true);
  const firstSums = runningSums(nibbleCounts(first));
  const secondSums = runningSums(nibbleCounts(second));
  const spare = ((firstSums >>> 24) - ones) | 0;
  // Masks choose the word and the byte, since a branch here would be mispredicted half the time.
  const inSecond = spare >> 31;
  const onesBelow = (spare + ((secondSums >>> 24) & inSecond)) | 0;
  if (onesBelow < 0) return 64 + select(view, at + 8, -onesBelow);
  const word = first ^ ((first ^ second) & inSecond);
  const sums = firstSums ^ ((firstSums ^ secondSums) & inSecond);
  const bytesBelow = (((Math.imul(onesBelow, 0x01010101) | 0x80808080) - sums) >>> 7) & 0x01010101;
  const shift = Math.imul(bytesBelow, 0x08080808) >>> 24;
  const rankInByte = (onesBelow - ((sums << 8) >>> shift)) & 7;
  return (32 + (32 & inSecond) - shift - SELECT_IN_BYTE[(((word >>> shift) & 255) << 3) | rankInByte]) | 0;
}

/** The number of bits in `word` up to and including its last one. */
export function widthOf(word: number): number {
  return word === 0 ? 0 : Math.clz32(word & (~word + 1)) + 1;
}

/** The position just after the last one of a 64-bit field. */
export function widthOf64(view: DataView, at: number): number {
  const second = view.getInt32(at + 4, true);
  return second === 0 ? widthOf(view.getInt32(at, true)) : 32 + widthOf(second);
}

/** The 32 bits from `position` on. It may read one word past the field. */
export function readBits(view: DataView, at: number, position: number): number {
  const wordAt = (at + ((position >> 5) << 2)) | 0;
  const next = view.getInt32((wordAt + 4) | 0, true);
  return (view.getInt32(wordAt, true) << position) | ((next >>> 1) >>> ~position);
}

/** Whether the bit at `position` is set. */
export function testBit(view: DataView, at: number, position: number): boolean {
  return view.getInt32(at + ((position >> 5) << 2), true) << position < 0;
}

/** Inverts the bit at `position`. */
export function flipBit(view: DataView, at: number, position: number): void {
  const wordAt = at + ((position >> 5) << 2);
  view.setInt32(wordAt, view.getInt32(wordAt, true) ^ (1 << ~position), true);
}

/** Inverts the bits from `position` on wherever `bits` has a one, which writes `bits` over zeros. */
export function xorBits(view: DataView, at: number, position: number, bits: number): void {
  const wordAt = at + ((position >> 5) << 2);
  view.setInt32(wordAt, view.getInt32(wordAt, true) ^ (bits >>> position), true);
  const rest = (bits << 1) << ~position;
  if (rest !== 0) view.setInt32(wordAt + 4, view.getInt32(wordAt + 4, true) ^ rest, true);
}

/** Inserts 1 to 31 zeros at `position`, in a field that ends at byte `endAt`. Its last bits fall off. */
export function openBits(view: DataView, at: number, endAt: number, position: number, width: number): void {
  let wordAt = at + ((position >> 5) << 2);
  let word = view.getInt32(wordAt, true);
  let moved = word & (-1 >>> position);
  view.setInt32(wordAt, (word ^ moved) | (moved >>> width), true);
  for (wordAt += 4; wordAt < endAt; wordAt += 4) {
    word = view.getInt32(wordAt, true);
    view.setInt32(wordAt, (moved << (32 - width)) | (word >>> width), true);
    moved = word;
  }
}

/** Removes 1 to 31 bits at `position`, in a field that ends at byte `endAt`. Zeros fill its end. */
export function closeBits(view: DataView, at: number, endAt: number, position: number, width: number): void {
  let kept = ~(-1 >>> position);
  for (let wordAt = at + ((position >> 5) << 2); wordAt < endAt; wordAt += 4) {
    const word = view.getInt32(wordAt, true);
    const next = wordAt + 4 < endAt ? view.getInt32(wordAt + 4, true) : 0;
    view.setInt32(wordAt, (word & kept) | (((word << width) | (next >>> (32 - width))) & ~kept), true);
    kept = 0;
  }
}

/** Replaces `oldWidth` bits at `position` with the `width` bits of `bits`. Both widths are below 32. */
export function replaceBits(
  view: DataView,
  at: number,
  endAt: number,
  position: number,
  oldWidth: number,
  bits: number,
  width: number,
): void {
  if (oldWidth > 0) closeBits(view, at, endAt, position, oldWidth);
  if (width === 0) return;
  openBits(view, at, endAt, position, width);
  xorBits(view, at, position, bits);
}
