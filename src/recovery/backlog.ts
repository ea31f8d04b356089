import { hasCode } from '../errors/riddle-error';
import { Address, type MemoryIndex } from '../index/hash-index';
import { LogKey } from '../log/log-key';
import { Flag, kindAt, sizeAt } from '../log/record';
import type { Segment } from '../log/segment';
import type { Contents } from './contents';
import { Batch } from './lookups';

const key = new LogKey();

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
 * Records of one segment that are committed but not yet in the index. They go in a batch at a time, so that
 * their cache misses overlap. Nothing reads the contents before `drain`.
 */
export class Backlog {
  count = 0;
  private segment: Segment | undefined = undefined;
  private readonly offsets = new Int32Array(Batch.KEYS);

  constructor(private readonly contents: Contents) {}

  /** Adds a valid PUT or DELETE of a current space. Returns whether it is time to drain. */
  push(segment: Segment, offset: number): boolean {
    this.segment = segment;
    this.offsets[this.count++] = offset;
    return this.count === Batch.KEYS;
  }

  drain(): void {
    const { count, segment, offsets } = this;
    if (count === 0 || segment === undefined) return;
    this.count = 0;
    this.contents.lookups.probeRecords(segment, offsets, count);
    for (let row = 0; row < count; row++) this.apply(row, segment, offsets[row]);
  }

  private apply(row: number, segment: Segment, offset: number): void {
    key.load(segment.view, offset);
    const { contents } = this;
    const { finder } = contents;
    let old: Segment | undefined;
    let oldSize = 0;
    try {
      const address = contents.lookups.findRow(row, key);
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
