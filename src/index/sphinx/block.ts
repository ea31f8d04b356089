import {
  closeBits,
  flipBit,
  openBits,
  rank,
  readBits,
  replaceBits,
  select,
  testBit,
  widthOf,
  widthOf64,
  xorBits,
} from '../trie/bits';
import { encodeTrie, Trie, trieWidth } from '../trie/delta-trie';
import type { EntryList } from '../trie/entry-list';
import type { FoundSlot } from '../trie/group-layout';
import type { Payloads } from '../trie/payloads';
import { checkedWidth } from './decoder';

/**
 * A block is a 256-bit trie store and then 64 payloads, in hash order. In bits:
 *
 *   0             64           128           246         249             256
 *   | slot bitmap | slot sizes | delta tries | extension | spilled slots |
 *
 * Each occupied slot has a 1-delimited unary size. Each slot of `n > 1` entries has a trie and then a one,
 * `2n - 2` ones in all, so `select` finds a trie without reading those before it. Unused bits are zero.
 */
export const enum Block {
  SIZES_AT = 8,
  TRIES_AT = 16,
  LAST_WORD_AT = 28,
  STORE_BYTES = 32,
  ENTRIES = 64,
  TRIE_BITS = 118,
  /** The extension and the count of spilled slots, in the last word. */
  OVERFLOW_MASK = 1023,
}

/** The number of entries in a block. */
export function entriesIn(view: DataView, blockAt: number): number {
  return widthOf64(view, blockAt + Block.SIZES_AT);
}

/** The number of bits that a block's tries take. */
export function trieBitsIn(view: DataView, blockAt: number): number {
  const last = view.getInt32(blockAt + Block.LAST_WORD_AT, true) & ~Block.OVERFLOW_MASK;
  if (last !== 0) return 96 + widthOf(last);
  const third = view.getInt32(blockAt + Block.TRIES_AT + 8, true);
  return third !== 0 ? 64 + widthOf(third) : widthOf64(view, blockAt + Block.TRIES_AT);
}

/**
 * Changes one size in a bitmap that is followed by its unary sizes, as in a block or an extension's metadata.
 * `before` is the sum of the sizes of the earlier members.
 */
export function changeSize(
  view: DataView,
  bitmapAt: number,
  member: number,
  before: number,
  size: number,
  newSize: number,
): void {
  const sizesAt = bitmapAt + Block.SIZES_AT;
  if (newSize > size) openBits(view, sizesAt, sizesAt + 8, before, newSize - size);
  else closeBits(view, sizesAt, sizesAt + 8, before, size - newSize);
  if (size === 0) flipBit(view, sizesAt, before + newSize - 1);
  if (size === 0 || newSize === 0) flipBit(view, bitmapAt, member);
}

/** Points at one slot of a block, ordinary or extension. */
export class SlotCursor implements FoundSlot {
  count = 0;
  window = 0;
  leaf = 0;
  blockAt = 0;
  slot = 0;
  /** The entries in earlier slots. */
  before = 0;
  /** The ones in the tries of earlier slots. */
  private onesBefore = 0;
  /** Known only for a slot that has a trie. */
  private triePosition = 0;
  private readonly payloads: Payloads;

  constructor(payloads: Payloads) {
    this.payloads = payloads;
  }

  /** The paper's Algorithm 1, up to the decoding of the trie. */
  open(view: DataView, blockAt: number, slot: number): void {
    const occupiedBefore = rank(view, blockAt, slot);
    const before = select(view, blockAt + Block.SIZES_AT, occupiedBefore);
    const count = testBit(view, blockAt, slot)
      ? Math.clz32(readBits(view, blockAt + Block.SIZES_AT, before)) + 1
      : 0;
    this.blockAt = blockAt;
    this.slot = slot;
    this.before = before;
    this.count = count;
    this.onesBefore = 2 * (before - occupiedBefore);
    if (count < 2) return;
    this.triePosition = select(view, blockAt + Block.TRIES_AT, this.onesBefore);
    this.window = readBits(view, blockAt + Block.TRIES_AT, this.triePosition);
  }

  payloadAt(leaf: number): number {
    return this.blockAt + Block.STORE_BYTES + (this.before + leaf) * this.payloads.bytes;
  }

  /** Where the slot's trie starts, or would start. */
  trieStart(view: DataView): number {
    return this.count > 1 ? this.triePosition : select(view, this.blockAt + Block.TRIES_AT, this.onesBefore);
  }

  /**
   * Gives the slot another count and trie, and opens or closes the difference in payloads at `leaf`.
   * @returns false, with nothing changed, if the block has no room
   */
  resize(view: DataView, newCount: number, trie: number, leaf: number): boolean {
    const { blockAt, count, payloads } = this;
    const entries = entriesIn(view, blockAt);
    if (entries + newCount - count > Block.ENTRIES) return false;
    if ((count > 1 || newCount > 1) && !this.replaceTrie(view, trie)) return false;
    changeSize(view, blockAt, this.slot, this.before, count, newCount);
    const endAt = blockAt + Block.STORE_BYTES + entries * payloads.bytes;
    payloads.shift(view, this.payloadAt(leaf), endAt, newCount - count);
    return true;
  }

  private replaceTrie(view: DataView, trie: number): boolean {
    const blockAt = this.blockAt;
    const oldWidth = this.count > 1 ? trieWidth(this.window, this.count) + 1 : 0;
    const width = trie === 0 ? 0 : widthOf(trie) + 1;
    if (trieBitsIn(view, blockAt) + width - oldWidth > Block.TRIE_BITS) return false;
    const position = this.trieStart(view);
    const lastAt = blockAt + Block.LAST_WORD_AT;
    const overflow = view.getInt32(lastAt, true) & Block.OVERFLOW_MASK;
    view.setInt32(lastAt, view.getInt32(lastAt, true) ^ overflow, true);
    const delimited = trie | (1 << (32 - width));
    replaceBits(view, blockAt + Block.TRIES_AT, lastAt + 4, position, oldWidth, delimited, width);
    view.setInt32(lastAt, view.getInt32(lastAt, true) | overflow, true);
    return true;
  }

  /** Appends the entries from this slot to before `endSlot`, and numbers this slot `firstNumber`. */
  unpack(view: DataView, endSlot: number, firstNumber: number, entries: EntryList): void {
    const { blockAt, slot: firstSlot } = this;
    const firstEntry = entries.length;
    let sizePosition = this.before;
    let triePosition = this.trieStart(view);
    for (let base = firstSlot; base < endSlot; base += 32) {
      let occupied = readBits(view, blockAt, base);
      if (endSlot - base < 32) occupied &= ~(-1 >>> (endSlot - base));
      while (occupied !== 0) {
        const offset = Math.clz32(occupied);
        occupied ^= 1 << ~offset;
        const count = Math.clz32(readBits(view, blockAt + Block.SIZES_AT, sizePosition)) + 1;
        sizePosition += count;
        const window = count > 1 ? readBits(view, blockAt + Block.TRIES_AT, triePosition) : 0;
        const width = entries.pushSlot(firstNumber + base + offset - firstSlot, count, window);
        if (count > 1) triePosition += width + 1;
      }
    }
    entries.readPayloads(firstEntry, this.payloads, view, this.payloadAt(0));
  }
}

/** Writes the trie store for `GroupLayout.pack`, and returns the first entry that it did not take. */
export function packStore(
  view: DataView,
  blockAt: number,
  entries: EntryList,
  first: number,
  end: number,
): number {
  const { slots, forks } = entries;
  const lastSlot = slots[first] | 63;
  let previous = -1;
  let trieBits = 0;
  let entry = first;
  while (entry < end && slots[entry] <= lastSlot && slots[entry] > previous) {
    const next = entries.slotEnd(entry, end);
    if (next - first > Block.ENTRIES) break;
    if (next - entry > 1) {
      const trie = encodeTrie(forks, entry, next - entry);
      const width = widthOf(trie) + 1;
      if (trie === Trie.INVALID || trieBits + width > Block.TRIE_BITS) break;
      xorBits(view, blockAt + Block.TRIES_AT, trieBits, trie | (1 << (32 - width)));
      trieBits += width;
    }
    previous = slots[entry];
    flipBit(view, blockAt, previous & 63);
    flipBit(view, blockAt + Block.SIZES_AT, next - first - 1);
    entry = next;
  }
  return entry;
}

/** The number of ones in a 64-bit field. */
function onesIn(view: DataView, at: number): number {
  return rank(view, at, 63) + (view.getInt32(at + 4, true) & 1);
}

/** Whether there is a size for each occupied slot, a trie for each size above one, and nothing else. */
export function isValidStore(view: DataView, blockAt: number): boolean {
  const sizesAt = blockAt + Block.SIZES_AT;
  const triesAt = blockAt + Block.TRIES_AT;
  if (onesIn(view, blockAt) !== onesIn(view, sizesAt)) return false;
  const entries = entriesIn(view, blockAt);
  let trieBits = 0;
  for (let position = 0; position < entries; ) {
    // A run of ones is a run of slots with one entry each.
    const singles = Math.clz32(~readBits(view, sizesAt, position));
    position += singles;
    if (singles === 32 || position >= entries) continue;
    const count = Math.clz32(readBits(view, sizesAt, position)) + 1;
    const window = readBits(view, triesAt, trieBits);
    const width = checkedWidth(window, count);
    trieBits += width + 1;
    if (width === Trie.INVALID || window << width >= 0 || trieBits > Block.TRIE_BITS) return false;
    position += count;
  }
  return trieBits === trieBitsIn(view, blockAt);
}
