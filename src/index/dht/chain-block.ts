import { readBits, replaceBits, widthOf } from '../trie/bits';
import { trieWidth } from '../trie/delta-trie';
import { type FoundSlot, Group } from '../trie/group-layout';
import type { Payloads } from '../trie/payloads';

/**
 * A block of a chain is a trie store and then payloads, in hash order. The chain's head has 256 bits and 64
 * payloads. Each further link has 128 bits and 12 payloads, which is enough for any one slot. In bits:
 *
 *   0           8       16
 *   | next link | slots | for each slot: size, structure, index | zeros |
 *
 * A size is unary and ends in a zero. Links count from 1, and a link with no slots is free. A head records
 * how many of its 64 slots it has passed on, so that zeros are an empty head.
 */
export const enum Chain {
  HEAD_STORE_BYTES = 32,
  HEAD_ENTRIES = 64,
  LINK_STORE_BYTES = 16,
  LINK_ENTRIES = 12,
  LINKS = 40,
  NEXT_AT = 3,
  SLOTS_AT = 2,
  FIRST_SLOT_POSITION = 2 * 8,
}

/** Points at one slot of one block of a chain. */
export class ChainCursor implements FoundSlot {
  count = 0;
  window = 0;
  leaf = 0;
  blockAt = 0;
  isHead = true;
  /** The entries in earlier slots of the block. */
  before = 0;
  /** Where the slot's size field starts. */
  position = 0;
  /** The slot's number within the block. */
  private slot = 0;
  private readonly payloads: Payloads;

  constructor(payloads: Payloads) {
    this.payloads = payloads;
  }

  get storeBytes(): number {
    return this.isHead ? Chain.HEAD_STORE_BYTES : Chain.LINK_STORE_BYTES;
  }

  get capacity(): number {
    return this.isHead ? Chain.HEAD_ENTRIES : Chain.LINK_ENTRIES;
  }

  /** Goes to the start of a block. `skipTo` then reads a slot. */
  enter(blockAt: number, isHead: boolean): void {
    this.blockAt = blockAt;
    this.isHead = isHead;
    this.slot = 0;
    this.before = 0;
    this.position = Chain.FIRST_SLOT_POSITION;
  }

  nextLink(view: DataView): number {
    return view.getUint8(this.blockAt + Chain.NEXT_AT);
  }

  setNextLink(view: DataView, link: number): void {
    view.setUint8(this.blockAt + Chain.NEXT_AT, link);
  }

  slots(view: DataView): number {
    const stored = view.getUint8(this.blockAt + Chain.SLOTS_AT);
    return this.isHead ? Group.BLOCK_SLOTS - stored : stored;
  }

  /** Goes forward to a slot, or to the end of the last. Every slot on the way has to be parsed. */
  skipTo(view: DataView, slot: number): void {
    const blockAt = this.blockAt;
    let { position, before } = this;
    for (let skipped = this.slot; skipped < slot; skipped++) {
      const count = Math.clz32(~readBits(view, blockAt, position));
      position += count + 1;
      before += count;
      if (count > 1) position += trieWidth(readBits(view, blockAt, position), count);
    }
    this.slot = slot;
    this.position = position;
    this.before = before;
    this.count = Math.clz32(~readBits(view, blockAt, position));
    if (this.count > 1) this.window = readBits(view, blockAt, position + this.count + 1);
  }

  payloadAt(leaf: number): number {
    return this.blockAt + this.storeBytes + (this.before + leaf) * this.payloads.bytes;
  }

  /**
   * Gives the slot another count and trie, and opens or closes the difference in payloads at `leaf`.
   * A count of -1 stands for no slot at all, so this also adds and removes slots.
   * @returns false, with nothing changed, if the block has no room
   */
  resize(view: DataView, count: number, newCount: number, trie: number, leaf: number): boolean {
    const { blockAt, position, slot, before, payloads } = this;
    const oldWidth = trieWidth(this.window, count);
    const width = widthOf(trie);
    const added = Math.max(newCount, 0) - Math.max(count, 0);
    const leafAt = this.payloadAt(leaf);
    const slots = this.slots(view);
    this.skipTo(view, slots);
    const endAt = this.payloadAt(0);
    const fits =
      this.before + added <= this.capacity &&
      this.position + newCount + width - count - oldWidth <= 8 * this.storeBytes;
    this.position = position;
    this.slot = slot;
    this.before = before;
    if (!fits) return false;

    const storeEndAt = blockAt + this.storeBytes;
    const size = newCount > 0 ? ~(-1 >>> newCount) : 0;
    replaceBits(view, blockAt, storeEndAt, position + count + 1, oldWidth, 0, 0);
    replaceBits(view, blockAt, storeEndAt, position, count + 1, size, newCount + 1);
    replaceBits(view, blockAt, storeEndAt, position + newCount + 1, 0, trie, width);
    if (added > 0) payloads.openGap(view, leafAt, endAt, added);
    if (added < 0) payloads.closeGap(view, leafAt, endAt, -added);
    const newSlots = slots + (count < 0 ? 1 : 0) - (newCount < 0 ? 1 : 0);
    view.setUint8(blockAt + Chain.SLOTS_AT, this.isHead ? Group.BLOCK_SLOTS - newSlots : newSlots);
    return true;
  }
}
