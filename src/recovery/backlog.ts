import { hasCode } from '../errors/riddle-error';
import { Address, type MemoryIndex } from '../index/hash-index';
import { LogKey } from '../log/log-key';
import { Flag, kindAt, sizeAt } from '../log/record';
import type { Segment } from '../log/segment';
import type { Contents } from './contents';

const enum Batch {
  RECORDS = 64,
  /** Fewer than this have too few cache misses to overlap. */
  WORTH_STAGING = 4,
}

const key = new LogKey();
const addresses = new Float64Array(Batch.RECORDS);

/** Makes an index show the PUT or DELETE at `offset`, whose key was at `old`. */
export function updateIndex(
  { index }: Contents,
  { hi, lo }: LogKey,
  segment: Segment,
  offset: number,
  old: number,
): void {
  if (kindAt(segment.view, offset) === Flag.DELETE) {
    if (old !== Address.NONE) index.evict(hi, lo, old);
  } else if (old === Address.NONE) {
    index.insert(hi, lo, segment.addressOf(offset));
  } else {
    index.repoint(hi, lo, old, segment.addressOf(offset));
  }
}

/**
 * Records of one segment that are committed but not yet in the index. A cache miss takes 25 times longer alone
 * than beside others, so records go into the index a batch at a time. Nothing reads the contents before `drain`.
 */
export class Backlog {
  count = 0;
  private segment: Segment | undefined = undefined;
  private readonly offsets = new Int32Array(Batch.RECORDS);
  private readonly hashes = new Int32Array(2 * Batch.RECORDS);

  constructor(private readonly contents: Contents) {}

  /** Adds a valid PUT or DELETE of a current space, whose key is hashed. Returns whether it is time to drain. */
  push(segment: Segment, offset: number, { hi, lo }: LogKey): boolean {
    const at = this.count++;
    this.segment = segment;
    this.offsets[at] = offset;
    this.hashes[2 * at] = hi;
    this.hashes[2 * at + 1] = lo;
    return at === Batch.RECORDS - 1;
  }

  drain(): void {
    const { count, segment, hashes, offsets, contents } = this;
    if (count === 0 || segment === undefined) return;
    this.count = 0;
    if (count >= Batch.WORTH_STAGING) {
      contents.index.peekMany(hashes, count, addresses);
      contents.finder.prefetch(addresses, count);
    }
    for (let i = 0; i < count; i++) {
      key.load(segment.view, offsets[i]);
      key.hi = hashes[2 * i];
      key.lo = hashes[2 * i + 1];
      this.apply(segment, offsets[i]);
    }
  }

  private apply(segment: Segment, offset: number): void {
    const { contents } = this;
    const { finder } = contents;
    let old: Segment | undefined;
    let oldSize = 0;
    try {
      finder.wanted = key;
      const address = contents.index.find(key.hi, key.lo);
      const oldOffset = finder.offset;
      if (address !== Address.NONE) {
        old = finder.segment;
        oldSize = finder.size;
      }
      updateIndex(contents, key, segment, offset, address);
      contents.tellWatchers(key, old, oldOffset);
    } catch (error) {
      if (contents.table !== undefined || !hasCode(error, 'RIDDLE_CORRUPT')) throw error;
      this.applyBesideDamage(segment, offset);
    }
    const space = contents.catalog.spaceWithId(key.space);
    contents.settle(key, space, segment, offset, sizeAt(segment.view, offset), old, oldSize);
  }

  /**
   * The index needed a record that is damaged, and may or may not be this key's. That entry stays, so whatever
   * reaches it still gets RIDDLE_CORRUPT, and a new value goes where it is found first.
   */
  private applyBesideDamage(segment: Segment, offset: number): void {
    const { contents } = this;
    contents.loseWatchers();
    if (kindAt(segment.view, offset) !== Flag.PUT) return;
    (contents.index as MemoryIndex).insertInFront(key.hi, key.lo, segment.addressOf(offset));
  }
}
