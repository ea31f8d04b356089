import { lowestBit } from './bits';
import { Search, Slot, type SlotVisitor } from './layout';
import type { Probe } from './probe';
import type { TableMemory } from './table-memory';

/**
 * The bucket of TurboHash, Dash and the overflow chain is 256 bytes, one block of persistent memory.
 *
 *   byte 0         4         8         22    24                 32
 *        | bitmaps | version | 14 tags |     | the table's own | 14 slots |
 *
 * The bitmaps and the version change in one store, and a slot is written only while the bitmaps call it free.
 * So a reader who sees the same version before and after has read whole slots, and no writer holds a lock.
 */
export const enum Bucket {
  BITMAPS = 0,
  VERSION = 1,
  TAGS = 2,
  OWN = 6,
  FIRST_SLOT = 8,
  LINE_WORDS = 16,
  WORDS = 64,
  SLOTS = 14,
  ALL = 0x3fff,
  /** Versions wrap at 2^30, which keeps the 8-byte word clear of the NaN patterns. */
  VERSION_MASK = 0x3fffffff,
}

/** A bit for each zero byte of a word. A byte above a zero byte may be reported too. */
function zeroBytes(word: number): number {
  return Math.imul((((word - 0x01010101) | 0) & ~word & 0x80808080) >>> 7, 0x10204080) >>> 28;
}

/** A bit for each slot that may have this tag. It compares four tags in each operation. */
export function matchTags(words: Int32Array, bucket: number, tag: number): number {
  const pattern = Math.imul(tag, 0x01010101);
  const tags = bucket + Bucket.TAGS;
  return (
    zeroBytes(words[tags] ^ pattern) |
    (zeroBytes(words[tags + 1] ^ pattern) << 4) |
    (zeroBytes(words[tags + 2] ^ pattern) << 8) |
    (zeroBytes(words[tags + 3] ^ pattern) << 12)
  );
}

/**
 * Loads a bucket's other three cache lines, so that the slot that the tags name is on its way with them.
 * The caller must store the result, or the compiler drops the loads.
 */
export function touchSlots(words: Int32Array, bucket: number): number {
  const line = Bucket.LINE_WORDS;
  return (words[bucket + line] ^ words[bucket + 2 * line] ^ words[bucket + 3 * line]) & 1;
}

/** The offset of a bucket's slot. */
export function slotAt(bucket: number, index: number): number {
  return bucket + Bucket.FIRST_SLOT + index * Slot.WORDS;
}

/** The bucket that a slot lies in. */
export function bucketOf(slot: number): number {
  return slot - (slot & (Bucket.WORDS - 1));
}

/** A slot's bit in a bitmap. */
export function bitOf(slot: number): number {
  return 1 << (((slot & (Bucket.WORDS - 1)) - Bucket.FIRST_SLOT) >> 2);
}

/** The slot among `candidates` that has this hash and that the probe accepts, or `ABSENT`. */
export function searchSlots(
  words: Int32Array,
  bucket: number,
  candidates: number,
  hi: number,
  lo: number,
  probe: Probe,
): number {
  for (let rest = candidates; rest !== 0; rest &= rest - 1) {
    const slot = slotAt(bucket, lowestBit(rest));
    if (words[slot + Slot.HI] === hi && words[slot + Slot.LO] === lo && probe.accepts(slot)) return slot;
  }
  return Search.ABSENT;
}

/** Visits the slots that a bitmap names. */
export function visitSlots(bucket: number, bitmap: number, visit: SlotVisitor): void {
  for (let rest = bitmap & Bucket.ALL; rest !== 0; rest &= rest - 1) visit(slotAt(bucket, lowestBit(rest)));
}

/** Writes the tag of a free slot. */
export function setTag(memory: TableMemory, bucket: number, index: number, tag: number): void {
  memory.bytes[(bucket + Bucket.TAGS) * 4 + index] = tag;
}

/** Replaces the bitmaps and raises the version, without a flush. */
export function setBitmaps(memory: TableMemory, bucket: number, bitmaps: number): void {
  memory.storePair(bucket, bitmaps, (memory.words[bucket + Bucket.VERSION] + 1) & Bucket.VERSION_MASK);
}

/** The commit point of a change to a bucket. */
export function commit(memory: TableMemory, bucket: number, bitmaps: number): void {
  setBitmaps(memory, bucket, bitmaps);
  memory.persist(bucket, 2);
}

/** Commits bitmaps that bring a newly written slot into use. */
export function commitSlot(memory: TableMemory, slot: number, tag: number, bitmaps: number): void {
  const bucket = bucketOf(slot);
  setTag(memory, bucket, lowestBit(bitOf(slot)), tag);
  // The slot and its tag must be durable before the bitmaps make them visible.
  if (slot - bucket < Bucket.LINE_WORDS) {
    memory.persist(bucket, Bucket.LINE_WORDS);
  } else {
    memory.flush(bucket, Bucket.LINE_WORDS);
    memory.persist(slot, Slot.WORDS);
  }
  commit(memory, bucket, bitmaps);
}
