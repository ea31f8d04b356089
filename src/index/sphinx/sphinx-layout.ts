import type { EntryList } from '../trie/entry-list';
import { Group, type GroupLayout, type GroupPart, groupBytesOf } from '../trie/group-layout';
import type { Payloads } from '../trie/payloads';
import { Block, entriesIn, isValidStore, packStore, SlotCursor } from './block';
import { leafOf } from './decoder';
import { Extension, Extensions, extensionOf, spilledFrom } from './extensions';

const PARTS: readonly GroupPart[] = [
  { repeat: Group.BLOCKS + Extension.COUNT, headBytes: Block.STORE_BYTES, payloads: Block.ENTRIES },
  { repeat: Extension.COUNT, headBytes: Extension.METADATA_BYTES, payloads: 0 },
];

/**
 * A block group of Sphinx (Maghrebi and Dayan, "Sphinx: A Succinct Perfect Hash Index for x86"):
 *
 *   | 64 blocks | 8 extension blocks | the metadata of each extension |
 */
export class SphinxLayout implements GroupLayout {
  readonly payloads: Payloads;
  readonly parts = PARTS;
  readonly groupBytes: number;
  readonly found: SlotCursor;
  private readonly blockBytes: number;
  private readonly extensions: Extensions;
  private view: DataView = new DataView(new ArrayBuffer(0));
  private groupAt = 0;
  private block = 0;
  /** Takes the load whose only purpose is to start a cache miss early. */
  protected touched = 0;

  constructor(payloads: Payloads) {
    this.payloads = payloads;
    this.groupBytes = groupBytesOf(PARTS, payloads.bytes);
    this.blockBytes = Block.STORE_BYTES + Block.ENTRIES * payloads.bytes;
    this.found = new SlotCursor(payloads);
    this.extensions = new Extensions(payloads, this.blockBytes);
  }

  seek(view: DataView, groupAt: number, slot: number, fingerprint: number): number {
    const found = this.found;
    const block = slot >> 6;
    let blockAt = groupAt + block * this.blockBytes;
    let place = slot & 63;
    this.view = view;
    this.groupAt = groupAt;
    this.block = block;
    // The payload is near here, so its miss overlaps that of the trie store.
    this.touched = view.getInt8(blockAt + Block.STORE_BYTES + ((place * this.payloads.bytes * 7) >> 3));
    const inRun = place + spilledFrom(view, blockAt) - Group.BLOCK_SLOTS;
    if (inRun >= 0) {
      const extension = extensionOf(view, blockAt);
      place = this.extensions.runStart(view, groupAt, extension, block) + inRun;
      blockAt = this.extensions.blockAt(groupAt, extension);
    }
    found.open(view, blockAt, place);
    if (found.count === 0) return -1;
    found.leaf = found.count === 1 ? 0 : leafOf(found.window, found.count, fingerprint);
    return found.payloadAt(found.leaf);
  }

  add(leaf: number, trie: number): number {
    const found = this.found;
    return found.resize(this.view, found.count + 1, trie, leaf) ? found.payloadAt(leaf) : -1;
  }

  remove(leaf: number, trie: number): void {
    this.found.resize(this.view, this.found.count - 1, trie, leaf);
  }

  makeRoom(): boolean {
    const inExtension = this.found.blockAt >= this.extensions.blockAt(this.groupAt, 0);
    return this.extensions.makeRoom(this.view, this.groupAt, this.block, inExtension);
  }

  blockOffset(slot: number): number {
    return (slot >> 6) * this.blockBytes;
  }

  unpack(view: DataView, groupAt: number, block: number, entries: EntryList): void {
    const { found, extensions } = this;
    const homeAt = groupAt + block * this.blockBytes;
    const spilled = spilledFrom(view, homeAt);
    found.open(view, homeAt, 0);
    found.unpack(view, Group.BLOCK_SLOTS, block * Group.BLOCK_SLOTS, entries);
    if (spilled === 0) return;
    const extension = extensionOf(view, homeAt);
    const start = extensions.runStart(view, groupAt, extension, block);
    found.open(view, extensions.blockAt(groupAt, extension), start);
    found.unpack(view, start + spilled, (block + 1) * Group.BLOCK_SLOTS - spilled, entries);
  }

  pack(view: DataView, groupAt: number, entries: EntryList, first: number, end: number): number {
    const blockAt = groupAt + this.blockOffset(entries.slots[first]);
    const next = packStore(view, blockAt, entries, first, end);
    entries.writePayloads(first, next, this.payloads, view, blockAt + Block.STORE_BYTES);
    return next;
  }

  count(view: DataView, groupAt: number): number {
    let entries = 0;
    for (let block = 0; block < Group.BLOCKS + Extension.COUNT; block++) {
      entries += entriesIn(view, groupAt + block * this.blockBytes);
    }
    return entries;
  }

  isValid(view: DataView, groupAt: number): boolean {
    for (let block = 0; block < Group.BLOCKS + Extension.COUNT; block++) {
      if (!isValidStore(view, groupAt + block * this.blockBytes)) return false;
    }
    return this.extensions.isValid(view, groupAt);
  }
}
