import type { HashIndex, Rows } from '../index/hash-index';
import type { LayeredKeys } from '../index/ordered/layered-keys';
import { mergeRows } from '../index/sphinx/bulk-merge';
import { MOST_ROWS, releaseRows, takeRows } from '../index/sphinx/row-memory';
import type { TrieIndex } from '../index/trie/trie-index';
import { LogKey } from '../log/log-key';
import { Field, Flag, flagsAt, keyLengthAt, sizeAt, spaceAt } from '../log/record';
import { type Segment, slotsFor } from '../log/segment';
import { Row } from '../native/group-kernels';
import type { Catalog, Space } from './catalog';
import { Batch, type Lookups } from './lookups';
import type { RecordReader } from './record-reader';

const enum Limit {
  FIRST_ROWS = 128,
  STRETCH_RECORDS = 1024,
  /** A merge rewrites every group, which pays once there is a row for this many entries. */
  ENTRIES_A_ROW = 32,
}

/** What takes in the new keys of a merge. */
export interface MergeOwner {
  readonly index: HashIndex;
  readonly lookups: Lookups;
  readonly records: RecordReader;
  readonly catalog: Catalog;
  readonly watchers: ReadonlySet<unknown>;
  tailRecords: number;
  tailBytes: number;
  revision: number;
  tellWatchers(key: LogKey, old: undefined, oldOffset: number): void;
  accountFor(
    key: LogKey,
    space: Space,
    segment: Segment,
    offset: number,
    size: number,
    old: undefined,
    oldSize: number,
  ): void;
}

/** The records of current spaces from one offset of a segment to before another, with what they add up to. */
class Stretch {
  to: number;
  count = 0;
  bytes = 0;
  digest = 0;
  /** Whether all are PUTs of `space` that never expire. */
  isPlain = true;

  /** `base` is the place of the segment's offset 0. */
  constructor(
    readonly segment: Segment,
    readonly base: number,
    readonly from: number,
    readonly space: number,
    /** The order of that space, which has the keys of a plain stretch already. */
    readonly order: LayeredKeys | undefined,
  ) {
    this.to = from;
  }

  placeOf(offset: number): number {
    return (this.base + (offset >> 2)) | 0;
  }
}

const hashes = new Int32Array(2 * Batch.KEYS);
const key = new LogKey();

/** Records that wait for one merge into Sphinx. Each is hashed as it comes, while it is still in the cache. */
export class LongBacklog {
  count = 0;
  bytes = 0;
  private words = takeRows(Limit.FIRST_ROWS);
  private readonly pages = new Int32Array(Row.PAGES);
  private pageCount = 0;
  private readonly stretches: Stretch[] = [];

  constructor(private readonly owner: MergeOwner) {}

  hasRoomFor(segment: Segment, count: number): boolean {
    const hasPages =
      this.stretches.at(-1)?.segment === segment ||
      this.pageCount + slotsFor(segment.entry.capacity) <= Row.PAGES;
    return hasPages && this.count + count <= MOST_ROWS;
  }

  /** Adds a batch of valid records. If it throws, as on a full stack, it has added none. */
  add(segment: Segment, offsets: Int32Array, count: number): void {
    if (Row.WORDS * (this.count + count) > this.words.length) this.grow();
    this.owner.lookups.hashRecords(segment, offsets, count, hashes);
    this.addHashed(this.stretchFor(segment, offsets[0]), offsets, count);
  }

  /** Apart from the rare steps of `add`, each of which would have it compiled again. */
  private addHashed(stretch: Stretch, offsets: Int32Array, count: number): void {
    const { view } = stretch.segment;
    const { words } = this;
    let bytes = 0;
    let digest = 0;
    let isPlain = true;
    for (let i = 0, at = Row.WORDS * this.count; i < count; i++, at += Row.WORDS) {
      const offset = offsets[i];
      const flags = flagsAt(view, offset);
      words[at + Row.HI] = hashes[2 * i];
      words[at + Row.LO] = hashes[2 * i + 1];
      words[at + Row.PLACE] = stretch.placeOf(offset) | ((flags & Flag.KIND) === Flag.PUT ? 0 : Row.LEFT);
      digest ^= hashes[2 * i] ^ hashes[2 * i + 1];
      bytes += sizeAt(view, offset);
      isPlain &&= (flags & (Flag.KIND | Flag.EXPIRY)) === Flag.PUT && spaceAt(view, offset) === stretch.space;
    }
    if (isPlain && stretch.order !== undefined) this.noteKeys(stretch, offsets, count);
    stretch.to = offsets[count - 1] + 8;
    stretch.count += count;
    stretch.bytes += bytes;
    stretch.digest ^= digest;
    stretch.isPlain &&= isPlain;
    this.count += count;
    this.bytes += bytes;
  }

  /**
   * Gives the order some keys while they are in the cache. A key that it has already does no harm, and one that is
   * deleted meanwhile is noted again when that record is taken in.
   */
  private noteKeys(
    { segment: { bytes, view }, space, order }: Stretch,
    offsets: Int32Array,
    count: number,
  ): void {
    const mostKeys = this.owner.catalog.spaceWithId(space).count + this.count;
    for (let i = 0; i < count; i++)
      order?.note(bytes, offsets[i] + Field.KEY_TYPE, keyLengthAt(view, offsets[i]) + 1, false, mostKeys);
  }

  private grow(): void {
    const words = takeRows(Math.min(MOST_ROWS, (4 * this.words.length) / Row.WORDS));
    const old = this.words;
    words.set(old);
    this.words = words;
    releaseRows(old);
  }

  private stretchFor(segment: Segment, offset: number): Stretch {
    const last = this.stretches.at(-1);
    if (last?.segment === segment && last.count < Limit.STRETCH_RECORDS) return last;
    const base = last?.segment === segment ? last.base : this.addPages(segment);
    const space = this.owner.catalog.spaceWithId(spaceAt(segment.view, offset));
    const stretch = new Stretch(segment, base, offset, space.id, space.order);
    this.stretches.push(stretch);
    return stretch;
  }

  private addPages({ entry }: Segment): number {
    const first = this.pageCount;
    const count = slotsFor(entry.capacity);
    for (let page = 0; page < count; page++) this.pages[first + page] = entry.slot + page;
    this.pageCount += count;
    return first << Row.PAGE_SHIFT;
  }

  /**
   * Puts the records that are new keys into the index, if there are at least `leastRows`, and hands each of the others
   * to `leave`, in order. Any of those that has the key of a merged record was written after it.
   */
  drain(leastRows: number, leave: (segment: Segment, offset: number) => void): void {
    const { count, stretches, owner } = this;
    if (count < Math.max(leastRows, owner.index.size / Limit.ENTRIES_A_ROW)) {
      releaseRows(this.words);
      for (const stretch of stretches) this.forEachIn(stretch, (offset) => leave(stretch.segment, offset));
      return;
    }
    const rows: Rows = { words: this.words.subarray(0, Row.WORDS * count), pages: this.pages };
    const highest = stretches.reduce((most, { segment, to }) => Math.max(most, segment.addressOf(to)), 0);
    const left = mergeRows(
      owner.index as TrieIndex,
      rows,
      highest,
      owner.lookups,
      owner.lookups.groupKernels(),
    );
    releaseRows(this.words);
    let next = 0;
    for (const stretch of stretches) {
      const { segment } = stretch;
      const isWhole = next === left.length || left[next] >= stretch.placeOf(stretch.to);
      if (isWhole && this.accountForAll(stretch)) continue;
      this.forEachIn(stretch, (offset) => {
        if (next < left.length && left[next] === stretch.placeOf(offset)) {
          next++;
          leave(segment, offset);
        } else {
          this.accountForOne(segment, offset);
        }
      });
    }
  }

  /** Between its records there may be those of cleared spaces, and lists of shapes. */
  private forEachIn({ segment, from, to }: Stretch, visit: (offset: number) => void): void {
    const { view } = segment;
    const { byId } = this.owner.catalog;
    for (let offset = from; offset < to; offset += sizeAt(view, offset))
      if (byId.has(spaceAt(view, offset))) visit(offset);
  }

  /** Takes in a stretch of new keys by its sums, unless something has to see each key. */
  private accountForAll(stretch: Stretch): boolean {
    const { segment, space: id, count, bytes, digest, isPlain } = stretch;
    const { owner } = this;
    const space = owner.catalog.spaceWithId(id);
    if (!isPlain || space.order !== stretch.order || owner.watchers.size > 0) return false;
    segment.usage.add(id, bytes);
    space.count += count;
    space.digest ^= digest;
    owner.tailRecords += count;
    owner.tailBytes += bytes;
    owner.revision += count;
    return true;
  }

  private accountForOne(segment: Segment, offset: number): void {
    const { owner } = this;
    key.load(segment.view, offset);
    owner.records.hash(key);
    owner.tellWatchers(key, undefined, 0);
    owner.accountFor(
      key,
      owner.catalog.spaceWithId(key.space),
      segment,
      offset,
      sizeAt(segment.view, offset),
      undefined,
      0,
    );
  }
}
