import { rank, readBits, widthOf, xorBits } from '../trie/bits';
import { encodeTrie, Trie } from '../trie/delta-trie';
import type { EntryList } from '../trie/entry-list';
import { Block, entriesIn, type SlotCursor, trieBitsIn } from './block';
import { checkedWidth, decodeForks } from './decoder';

/**
 * Passes over a whole trie store. They go by entry, and then by trie, rather than by slot: a branch on each
 * slot's size would be mispredicted about once a slot.
 */

/** From the start of a slot's size, the start of the next size above one, or at least `end`. */
function nextSharedSlot(view: DataView, blockAt: number, from: number, end: number): number {
  let position = from;
  for (let singles = 32; singles === 32 && position < end; position += singles) {
    singles = Math.clz32(~readBits(view, blockAt + Block.SIZES_AT, position));
  }
  return position;
}

function sizeAt(view: DataView, blockAt: number, position: number): number {
  return Math.clz32(readBits(view, blockAt + Block.SIZES_AT, position)) + 1;
}

/**
 * Appends, without payloads, the entries from the cursor's slot to before entry `end` of its block.
 * The cursor's slot gets the number `firstSlot`.
 */
export function unpackStore(
  view: DataView,
  cursor: SlotCursor,
  end: number,
  firstSlot: number,
  entries: EntryList,
): void {
  const { blockAt, slot, before } = cursor;
  const { slots, forks } = entries;
  const offset = entries.length - before;
  let occupied = readBits(view, blockAt, slot);
  let base = firstSlot;
  let sizes = 0;
  for (let entry = before; entry < end; entry++, sizes <<= 1) {
    if (((entry - before) & 31) === 0) sizes = readBits(view, blockAt + Block.SIZES_AT, entry);
    if (occupied === 0) {
      occupied = readBits(view, blockAt, slot + 32);
      base += 32;
    }
    const place = Math.clz32(occupied);
    slots[offset + entry] = base + place;
    occupied ^= (sizes >>> 31) << ~place;
  }
  let triePosition = cursor.trieStart(view);
  for (let entry = nextSharedSlot(view, blockAt, before, end); entry < end; ) {
    const count = sizeAt(view, blockAt, entry);
    const window = readBits(view, blockAt + Block.TRIES_AT, triePosition);
    triePosition += decodeForks(window, count, forks, offset + entry) + 1;
    entry = nextSharedSlot(view, blockAt, entry + count, end);
  }
  entries.length = offset + end;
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
  let next = first;
  let lowSlots = 0;
  let highSlots = 0;
  let firstStarts = 0;
  let secondStarts = 0;
  for (let previous = -1; next < end; next++) {
    const slot = slots[next];
    if (slot > lastSlot || slot < previous) break;
    if (next - first === Block.ENTRIES) {
      let whole = next;
      while (whole > first && slots[whole - 1] === slot) whole--;
      return packStore(view, blockAt, entries, first, whole);
    }
    const isHigh = (slot << 26) >> 31;
    lowSlots |= (1 << ~slot) & ~isHigh;
    highSlots |= (1 << ~slot) & isHigh;
    const starts = ((previous - slot) >>> 31) << ~(next - first);
    if (next - first < 32) firstStarts |= starts;
    else secondStarts |= starts;
    previous = slot;
  }
  const count = next - first;
  if (count === 0) return first;
  // A size ends just before the next slot starts, or with the last entry.
  const last = 1 << -count;
  view.setInt32(blockAt, lowSlots, true);
  view.setInt32(blockAt + 4, highSlots, true);
  view.setInt32(
    blockAt + Block.SIZES_AT,
    (firstStarts << 1) | (secondStarts >>> 31) | (count > 32 ? 0 : last),
    true,
  );
  view.setInt32(blockAt + Block.SIZES_AT + 4, (secondStarts << 1) | (count > 32 ? last : 0), true);

  let trieBits = 0;
  for (let entry = nextSharedSlot(view, blockAt, 0, count); entry < count; ) {
    const size = sizeAt(view, blockAt, entry);
    const trie = encodeTrie(forks, first + entry, size);
    const width = widthOf(trie) + 1;
    if (trie === Trie.INVALID || trieBits + width > Block.TRIE_BITS) {
      for (let at = blockAt; at < blockAt + Block.STORE_BYTES; at += 4) view.setInt32(at, 0, true);
      return packStore(view, blockAt, entries, first, first + entry);
    }
    xorBits(view, blockAt + Block.TRIES_AT, trieBits, trie | (1 << -width));
    trieBits += width;
    entry = nextSharedSlot(view, blockAt, entry + size, count);
  }
  return next;
}

/** The number of ones in a 64-bit field. */
function onesIn(view: DataView, at: number): number {
  return rank(view, at, 63) + (view.getInt32(at + 4, true) & 1);
}

/** Whether there is a size for each occupied slot, a trie for each size above one, and nothing else. */
export function isValidStore(view: DataView, blockAt: number): boolean {
  if (onesIn(view, blockAt) !== onesIn(view, blockAt + Block.SIZES_AT)) return false;
  const end = entriesIn(view, blockAt);
  let trieBits = 0;
  for (let entry = nextSharedSlot(view, blockAt, 0, end); entry < end; ) {
    const count = sizeAt(view, blockAt, entry);
    const window = readBits(view, blockAt + Block.TRIES_AT, trieBits);
    const width = checkedWidth(window, count);
    trieBits += width + 1;
    if (width === Trie.INVALID || window << width >= 0 || trieBits > Block.TRIE_BITS) return false;
    entry = nextSharedSlot(view, blockAt, entry + count, end);
  }
  return trieBits === trieBitsIn(view, blockAt);
}
