import { assert, checks } from '../../errors/assert';
import { RiddleError } from '../../errors/riddle-error';
import { Address } from '../../index/hash-index';
import { LogKey } from '../../log/log-key';
import { type PhaseListener, phaseListenerOf } from '../../log/phase';
import {
  copyBytes,
  expiryAt,
  Flag,
  flagsAt,
  flagsFor,
  kindAt,
  Limit,
  NO_VALUE,
  RecordRef,
  recordBytes,
  replacesOffsetAt,
  sizeAt,
  valueLengthAt,
  valueOffsetAt,
  writeFields,
  writeRecord,
} from '../../log/record';
import type { Segment } from '../../log/segment';
import { encodeShapes, loadShapesKey, SHAPES_FLAGS, shapeRecordBytes } from '../../log/shape-record';
import { eraseTail } from '../../log/tail';
import { decodeDefinition } from '../../state/catalog';
import type { Contents } from '../../state/contents';
import { insertBesideDamage } from '../../state/damaged-records';
import type { Replica } from '../sharing/replica';
import type { Appender } from './appender';
import type { Durability } from './durability';
import type { Overlay } from './overlay';
import type { WriteGuard } from './write-guard';

/** What a group's commit notes of each of its records. */
const enum Note {
  OFFSET,
  HI,
  LO,
  OLD,
  OLD_BYTES,
  WIDTH,
}

const SMALL_GROUP = 256;
const smallNotes = new Float64Array(SMALL_GROUP * Note.WIDTH);
const groupKey = new LogKey();
const superseded = new RecordRef<Segment>();

/**
 * Turns writes into commits, for a caller that holds the writer lock.
 *
 * A commit is appended, then applied to the index, then published. Everything that can fail comes first: room
 * in the log, reading the old records, and inserts, which are undone if one of them fails.
 */
export class Committer {
  /** Bytes committed since upkeep last looked. */
  writtenBytes = 0;
  private readonly listener: PhaseListener | undefined;
  private readonly pmem: boolean;
  /** The value of the record of shapes, when the store had this many. */
  private shapes = NO_VALUE;
  private shapeCount = 0;
  private readonly replica: Replica;
  private readonly durability: Durability;

  constructor(
    private readonly guard: WriteGuard,
    private readonly appender: Appender,
  ) {
    this.replica = guard.replica;
    this.durability = guard.durability;
    const { medium } = this.replica.directory;
    this.listener = phaseListenerOf(medium);
    this.pmem = medium.kind === 'pmem';
  }

  /** The head, with room for `bytes`. If `flags` say that they are shaped, it has the store's shapes by then. */
  private room(bytes: number, flags: number, onlyDeletes: boolean): Segment {
    return flags & Flag.SHAPED
      ? this.roomForShaped(bytes, onlyDeletes)
      : this.appender.room(bytes, onlyDeletes);
  }

  private roomForShaped(bytes: number, onlyDeletes: boolean): Segment {
    const { shapes } = this.replica;
    if (shapes === undefined) return this.appender.room(bytes, onlyDeletes);
    if (shapes.length !== this.shapeCount)
      [this.shapes, this.shapeCount] = [encodeShapes(shapes), shapes.length];
    const size = shapeRecordBytes(this.shapes);
    const head = this.appender.room(bytes + size, onlyDeletes);
    if (head.usage.shapeBytes !== size) this.commitShapes(head, size);
    return head;
  }

  private commitShapes(head: Segment, size: number): void {
    const { contents } = this.replica;
    loadShapesKey(groupKey);
    this.guard.beginUpdate();
    writeRecord(head, head.end, groupKey, SHAPES_FLAGS, this.shapes, 0);
    head.stamp(head.end, size);
    this.beforeIndex(contents, head, size, false);
    head.usage.shapeBytes = size;
    this.publish(contents, head, size);
  }

  /** Commits one PUT. An index in memory takes it in later, with the next few. */
  put(key: LogKey, spaceId: number, kindFlags: number, value: Uint8Array, expiresAt: number): void {
    const { guard, replica } = this;
    if (replica.contents.table !== undefined) {
      this.commitOne(key, spaceId, kindFlags, value, expiresAt);
      return;
    }
    const flags = flagsFor(kindFlags, spaceId, expiresAt);
    const size = recordBytes(flags, key.length, value.length);
    const head = this.room(size, flags, false);
    const { contents } = replica;
    const offset = head.end;
    key.space = spaceId;
    guard.beginUpdate();
    writeRecord(head, offset, key, flags, value, expiresAt);
    head.stamp(offset, size);
    head.end = offset + size;
    const isFull = contents.backlog.push(head, offset);
    this.publish(contents, head, size);
    if (isFull) this.appender.loading.relieve();
  }

  /** Commits one PUT or DELETE. A DELETE of a key that is not in the index writes nothing. */
  commitOne(key: LogKey, spaceId: number, kindFlags: number, value: Uint8Array, expiresAt: number): void {
    const { guard, replica } = this;
    const isPut = (kindFlags & Flag.KIND) === Flag.PUT;
    let flags = flagsFor(kindFlags, spaceId, expiresAt);
    const mostBytes = recordBytes(flags, key.length, value.length) + Limit.REPLACES_BYTES;
    // Before the lookup, because making room can move records.
    const head = this.room(mostBytes, flags, !isPut);
    const { contents } = replica;
    const { table } = contents;
    const space = contents.catalog.spaceWithId(spaceId);
    key.space = spaceId;
    const address = contents.findSuperseded(key, superseded);
    if (address === Address.NONE && !isPut) return;
    const old = address > Address.NONE ? superseded.source : undefined;
    const { offset: oldOffset, size: oldSize } = superseded;
    if (old !== undefined && table !== undefined) flags |= Flag.REPLACES;

    const offset = head.end;
    const size = recordBytes(flags, key.length, value.length);
    guard.beginUpdate();
    writeRecord(head, offset, key, flags, value, expiresAt);
    if (old !== undefined && table !== undefined) writeReplaces(head, offset, old, oldSize);
    head.stamp(offset, size);
    this.beforeIndex(contents, head, size, !isPut);

    if (address === Address.NONE) {
      try {
        this.insert(contents, key.hi, key.lo, head.addressOf(offset));
      } catch (error) {
        throw this.abort(error, head, offset);
      }
    } else if (table !== undefined && old !== undefined && isPut) {
      table.repointFound(key.hi, key.lo, address, head.addressOf(offset));
    } else {
      contents.updateIndex(key, head, offset, address);
    }
    contents.tellWatchers(key, old, oldOffset);
    contents.accountFor(key, space, head, offset, size, old, oldSize);
    this.publish(contents, head, size);
  }

  /** Commits, as one, the newest entry of each key in an overlay of PUTs. An index in memory takes them in later. */
  putGroup(overlay: Overlay): void {
    const { guard, replica } = this;
    const head = this.room(overlay.byteLength, overlay.flags, false);
    const { contents } = replica;
    const start = head.end;
    let end = start;
    guard.beginUpdate();
    for (let i = 0; i < overlay.count; i++) {
      const from = overlay.offsets[i];
      if (overlay.isNewest(from)) end += copyEntry(overlay, from, head, end, i + 1 < overlay.count);
    }
    head.end = end;
    // A second update, which lasts until the backlog has them all.
    guard.beginUpdate();
    this.publish(contents, head, end - start);
    try {
      for (let offset = start; offset < end; offset += sizeAt(head.view, offset))
        if (contents.backlog.push(head, offset)) this.appender.loading.relieve();
      guard.endUpdate();
    } catch {
      // The stack or the memory ran out. The commit stands, and the next use of the store takes it from the log.
    }
  }

  /** Commits, as one, the newest entry of each key for which `isLive` holds. Definitions come before their keys. */
  commitGroup(overlay: Overlay, isLive: (space: number) => boolean, onlyDeletes: boolean): void {
    const head = this.room(overlay.byteLength, overlay.flags, onlyDeletes);
    const { contents } = this.replica;
    const notes = overlay.count <= SMALL_GROUP ? smallNotes : new Float64Array(overlay.count * Note.WIDTH);
    const end = this.lookUp(contents, overlay, isLive, notes);
    if (end === 0) return;

    const start = head.end;
    let offset = start;
    this.guard.beginUpdate();
    for (let at = 0; at < end; at += Note.WIDTH) {
      offset += this.append(contents, overlay, notes, at, offset, at + Note.WIDTH < end);
    }
    this.beforeIndex(contents, head, offset - start, true);
    this.insertNew(contents, notes, end, start);
    for (let at = 0; at < end; at += Note.WIDTH) this.applyRecord(contents, notes, at);
    this.publish(contents, head, offset - start);
  }

  /** Notes the entries to write, and the addresses that they supersede. Returns where the notes end. */
  private lookUp(
    contents: Contents,
    overlay: Overlay,
    isLive: (space: number) => boolean,
    notes: Float64Array,
  ): number {
    const { view } = overlay.source;
    let at = 0;
    for (let i = 0; i < overlay.count; i++) {
      const offset = overlay.offsets[i];
      const kind = kindAt(view, offset);
      groupKey.load(view, offset);
      if (!isLive(groupKey.space) || (kind !== Flag.DEFINE && !overlay.isNewest(offset))) continue;
      const old = kind === Flag.DEFINE ? Address.NONE : contents.findSuperseded(groupKey, superseded);
      if (kind === Flag.DELETE && old === Address.NONE) continue;
      notes[at + Note.OFFSET] = offset;
      notes[at + Note.HI] = groupKey.hi;
      notes[at + Note.LO] = groupKey.lo;
      notes[at + Note.OLD] = old;
      notes[at + Note.OLD_BYTES] = superseded.size;
      at += Note.WIDTH;
    }
    return at;
  }

  private append(
    contents: Contents,
    overlay: Overlay,
    notes: Float64Array,
    at: number,
    to: number,
    more: boolean,
  ): number {
    const from = notes[at + Note.OFFSET];
    const old = notes[at + Note.OLD];
    notes[at + Note.OFFSET] = to;
    const replaced = old > Address.NONE && contents.table ? contents.log.segmentAt(old) : undefined;
    return copyEntry(overlay, from, contents.log.head, to, more, replaced, notes[at + Note.OLD_BYTES]);
  }

  private insertNew(contents: Contents, notes: Float64Array, end: number, start: number): void {
    const { head } = contents.log;
    const isNew = (at: number): boolean =>
      notes[at + Note.OLD] === Address.NONE && kindAt(head.view, notes[at + Note.OFFSET]) === Flag.PUT;
    let at = 0;
    try {
      for (; at < end; at += Note.WIDTH) {
        if (!isNew(at)) continue;
        const address = head.addressOf(notes[at + Note.OFFSET]);
        this.insert(contents, notes[at + Note.HI] | 0, notes[at + Note.LO] | 0, address);
      }
    } catch (error) {
      for (let done = 0; done < at; done += Note.WIDTH) {
        const address = head.addressOf(notes[done + Note.OFFSET]);
        if (isNew(done)) contents.index.evict(notes[done + Note.HI] | 0, notes[done + Note.LO] | 0, address);
      }
      throw this.abort(error, head, start);
    }
  }

  private applyRecord(contents: Contents, notes: Float64Array, at: number): void {
    const { log, catalog } = contents;
    const { head } = log;
    const offset = notes[at + Note.OFFSET] | 0;
    const size = sizeAt(head.view, offset);
    const kind = kindAt(head.view, offset);
    groupKey.load(head.view, offset);
    if (kind === Flag.DEFINE) {
      contents.define(decodeDefinition(groupKey, head, offset, contents.path), head, size);
      return;
    }
    groupKey.hi = notes[at + Note.HI] | 0;
    groupKey.lo = notes[at + Note.LO] | 0;
    const address = notes[at + Note.OLD];
    const old = address > Address.NONE ? log.segmentAt(address) : undefined;
    const oldOffset = old ? old.offsetOf(address) : 0;
    if (address !== Address.NONE) contents.updateIndex(groupKey, head, offset, address);
    contents.tellWatchers(groupKey, old, oldOffset);
    const space = catalog.spaceWithId(groupKey.space);
    contents.accountFor(groupKey, space, head, offset, size, old, notes[at + Note.OLD_BYTES] | 0);
  }

  /** Readers can tell that a lone put is not yet published by its address. A removal leaves no such trace. */
  beforeIndex({ table }: Contents, head: Segment, bytes: number, mayRemove: boolean): void {
    const start = head.end;
    // An index that splits reads the keys of its entries, these among them.
    head.end = start + bytes;
    if (table === undefined) return;
    if (this.pmem) {
      // The table persists each change at once, so the record must be there before it.
      head.region.flush(start, bytes);
      this.durability.failOnError(() => head.region.fence());
    }
    this.replica.control.beginChange(mayRemove || !table.versioned);
  }

  private insert(contents: Contents, hi: number, lo: number, address: number): void {
    const { index } = contents;
    if (this.listener === undefined) {
      insertBesideDamage(contents, hi, lo, address);
      return;
    }
    const before = index.allocatedBytes;
    this.listener('split', 'enter');
    try {
      insertBesideDamage(contents, hi, lo, address);
    } finally {
      this.listener('split', index.allocatedBytes === before ? 'cancel' : 'leave');
    }
  }

  /** Takes an appended commit back out of the log, and returns the error to throw. */
  private abort(error: unknown, head: Segment, start: number): unknown {
    const { guard, replica, durability } = this;
    const bytes = head.end - start;
    head.end = start;
    guard.noteError(error);
    durability.failOnError(() => eraseTail(head, bytes));
    replica.control.endChange();
    // Anything but a RiddleError may have stopped the index half way.
    if (error instanceof RiddleError) guard.endUpdate();
    return error;
  }

  publish({ table }: Contents, head: Segment, bytes: number): void {
    const { guard, replica, durability } = this;
    if (checks.all) assertWhole(head, bytes);
    replica.publishEnd(head.end);
    if (table !== undefined) replica.control.endChange();
    guard.endUpdate();
    durability.committed(head.end);
    this.writtenBytes += bytes;
  }
}

/** Makes a record of an overlay's entry, and returns its size. `more` says that the commit goes on after it. */
function copyEntry(
  { source }: Overlay,
  from: number,
  head: Segment,
  to: number,
  more: boolean,
  replaced?: Segment,
  replacedBytes = 0,
): number {
  const flags = flagsAt(source.view, from) | (replaced ? Flag.REPLACES : 0) | (more ? Flag.CONTINUES : 0);
  const valueLength = valueLengthAt(source.view, from);
  groupKey.load(source.view, from);
  const valueOffset = writeFields(head.view, to, groupKey, flags, valueLength, expiryAt(source.view, from));
  copyBytes(source, valueOffsetAt(source.view, from), head, valueOffset, valueLength);
  if (replaced) writeReplaces(head, to, replaced, replacedBytes);
  const size = recordBytes(flags, groupKey.length, valueLength);
  head.stamp(to, size);
  return size;
}

function assertWhole(head: Segment, bytes: number): void {
  assert(isWholeCommit(head, head.end - bytes), 'only whole, valid records are published');
}

function isWholeCommit(head: Segment, start: number): boolean {
  for (let offset = start; ; ) {
    const size = head.check(offset, head.end);
    if (size === 0) return false;
    if ((flagsAt(head.view, offset) & Flag.CONTINUES) === 0) return offset + size === head.end;
    offset += size;
  }
}

/** With a shared table no other handle can look up what a record superseded, so the record says. */
export function writeReplaces({ view }: Segment, offset: number, old: Segment, oldSize: number): void {
  const at = replacesOffsetAt(view, offset);
  view.setInt32(at, old.entry.origin, true);
  view.setInt32(at + 4, oldSize, true);
}
