import { corrupt } from '../../errors/riddle-error';
import type { LogKey } from '../../log/log-key';
import { copyBytes, Flag, flagsFor, recordBytes, writeRecord } from '../../log/record';
import type { Region } from '../../media/medium';
import { listSeries, numberedName, Page, pagesUp } from '../files';
import type { Site } from '../layout';
import { RingFile, RingHeader } from './ring-file';

/** Whoever indexes a ring. */
export interface RingOwner {
  /** A live record is about to go. The owner forgets it, or keeps it with `carry`. */
  retire(file: RingFile, offset: number, size: number): void;
  /** The part of the budget that the owner needs for itself. At most a quarter. */
  reservedBytes(): number;
}

const enum Pace {
  /** Retired ahead of need, so that most appends do no more than compare two numbers. */
  STEP_BYTES = 32 * 1024,
  /** What one append may carry at least. Past its allowance, records go whether or not they were hit. */
  CARRY_BYTES = 4 * 1024 * 1024,
}

/**
 * A segment up to this size is written over, which is far cheaper than a new file. A larger one may have left the
 * page cache, and would have to be read in first.
 */
const MOST_REUSED_BYTES = 4 * 1024 * 1024;
/** Far more files than a ring has. */
const SLOT_LIMIT = 1 << 14;

/**
 * A log of bounded size: a queue of segments, whose oldest is retired as the newest fills.
 *
 * A file is made or grown only when the budget has room for it. Retiring keeps pace with appending: what must
 * still be retired before the next segment can be made always fits in the rest of the head. So any record can
 * be carried, and no append pays for a whole segment.
 */
export class Ring {
  /** Oldest first. */
  readonly files: RingFile[] = [];
  /** Addresses count 8-byte units, and each slot has this many. */
  readonly slotUnits: number;
  bytesWritten = 0;
  private readonly bySlot: (RingFile | undefined)[] = [];
  private head: RingFile | undefined = undefined;
  /** A retired segment that waits to be reused. Its room counts as free, so it goes before any file grows. */
  private spare: RingFile | undefined = undefined;
  /** Appends that end by this offset of the head need no retiring. */
  private paceLimit = 0;
  private carryAllowance = 0;
  private nextSequence = 1;

  /** Opens the segments that are there, less the oldest if they exceed the budget. */
  constructor(
    private readonly site: Site,
    readonly segmentBytes: number,
    private readonly owner: RingOwner,
  ) {
    try {
      for (const slot of listSeries(site.directory, 'log')) this.adopt(slot);
      this.files.sort((a, b) => a.sequence - b.sequence);
      while (this.usedBytes() > site.budgetBytes) this.removeOldest();
    } catch (error) {
      this.close();
      throw error;
    }
    // Segments written under a larger budget can be longer than today's.
    const lengths = this.files.map((file) => (file.isSingle ? 0 : file.region.length));
    this.slotUnits = 2 ** Math.ceil(Math.log2(Math.max(segmentBytes, ...lengths) / 8));
  }

  private adopt(slot: number): void {
    const file = slot < SLOT_LIMIT ? RingFile.open(this.site, slot, this.segmentBytes) : undefined;
    if (file) this.nextSequence = Math.max(this.nextSequence, this.enqueue(file).sequence + 1);
    else this.site.directory.remove(numberedName('log', slot));
  }

  private enqueue(file: RingFile): RingFile {
    this.files.push(file);
    this.bySlot[file.slot] = file;
    return file;
  }

  /** Counts the segments that have joined the newest end. */
  get rotations(): number {
    return this.nextSequence;
  }

  /** What the files take on disk, without the spare. */
  usedBytes(): number {
    let used = 0;
    for (const file of this.files) used += pagesUp(file.region.length);
    return used;
  }

  /** With the spare's, whose header is what keeps its records retired. */
  regions(): Region[] {
    return [...this.files, ...(this.spare ? [this.spare] : [])].map((file) => file.region);
  }

  addressOf(file: RingFile, offset: number): number {
    return file.slot * this.slotUnits + (offset >> 3);
  }

  fileAt(address: number): RingFile {
    const file = this.bySlot[Math.floor(address / this.slotUnits)];
    if (file === undefined) throw corrupt(this.site.directory.path, 'has an index that points to no segment');
    return file;
  }

  offsetIn(file: RingFile, address: number): number {
    return (address - file.slot * this.slotUnits) << 3;
  }

  /** Shows `visit` every live record, oldest first, and drops what is damaged. */
  scan(visit: (file: RingFile, offset: number) => void): void {
    this.head = undefined;
    for (const file of this.files) file.scan((offset) => visit(file, offset));
  }

  /** Writes a record, of at most half the budget, and returns its address. Older ones may be retired first. */
  append(key: LogKey, value: Uint8Array, expiresAt: number): number {
    const flags = flagsFor(Flag.PUT, 0, expiresAt);
    const size = recordBytes(flags, key.length, value.length);
    let file = this.head;
    if (file === undefined || file.records.end + size > this.paceLimit) file = this.fileWithRoom(size);
    const records = file.records;
    const offset = records.end;
    writeRecord(records, offset, key, flags, value, expiresAt);
    return this.commit(file, offset, size);
  }

  private commit(file: RingFile, offset: number, size: number): number {
    file.records.stamp(offset, size);
    file.records.end = offset + size;
    this.bytesWritten += size;
    return this.addressOf(file, offset);
  }

  /** Makes a live record dead. Outside the head, that costs the write of a page. */
  kill(file: RingFile, offset: number): void {
    file.kill(offset);
    if (file !== this.head) this.bytesWritten += Page.BYTES;
  }

  /** Moves the record that is being retired to the newest end. Returns its address there, or 0 if it must go. */
  carry(file: RingFile, offset: number, size: number): number {
    if (this.isOversize(size)) return file.isSingle ? this.requeue(file, offset) : 0;
    if (this.carryAllowance < size) return 0;
    if (this.headRoom() < size && !this.tryRotate(size)) return 0;
    const head = this.head as RingFile;
    const at = head.records.end;
    this.carryAllowance -= size;
    copyBytes(file.records, offset, head.records, at, size);
    return this.commit(head, at, size);
  }

  /** A record with a file of its own moves without being copied. */
  private requeue(file: RingFile, offset: number): number {
    file.moveTo(this.nextSequence++);
    this.files.push(this.files.shift() as RingFile);
    return this.addressOf(file, offset);
  }

  private isOversize(size: number): boolean {
    return RingHeader.BYTES + size > this.segmentBytes;
  }

  private headRoom(): number {
    return this.head === undefined ? 0 : this.segmentBytes - this.head.records.end;
  }

  private freeBytes(): number {
    return this.site.budgetBytes - this.owner.reservedBytes() - this.usedBytes();
  }

  /** What must be retired before `wantedBytes` are free. */
  private debtFor(wantedBytes: number): number {
    let free = this.freeBytes();
    let debt = 0;
    for (let i = 0; free < wantedBytes && i < this.files.length; i++) {
      const file = this.files[i];
      free += pagesUp(file.region.length);
      debt += Math.max(8, file.records.end - file.start);
    }
    return debt;
  }

  private fileWithRoom(size: number): RingFile {
    this.paceLimit = 0;
    this.carryAllowance = Math.max(Pace.CARRY_BYTES, 2 * size);
    if (this.isOversize(size)) {
      // A segment's worth stays free beside it, for the records that are carried meanwhile.
      const wanted = pagesUp(RingHeader.BYTES + size) + this.segmentBytes;
      for (let debt = this.debtFor(wanted); debt > 0; debt = this.debtFor(wanted)) this.retire(debt);
      return this.create(RingHeader.BYTES + size);
    }
    const stepBytes = Math.min(Pace.STEP_BYTES, this.segmentBytes / 8);
    for (;;) {
      if (this.headRoom() < size) this.tryRotate(size);
      const debt = this.debtFor(this.segmentBytes);
      const excess = debt + size - this.headRoom();
      if (excess <= 0) {
        this.paceLimit = this.segmentBytes - debt;
        return this.head as RingFile;
      }
      this.retire(Math.min(debt, excess + stepBytes));
    }
  }

  /** Retires about this much of the oldest segment, and removes it once nothing is left. */
  private retire(byteCount: number): void {
    const file = this.files[0];
    if (file === this.head) this.seal();
    const stop = Math.min(file.records.end, file.start + byteCount);
    while (file.start < stop) {
      const size = file.inspect(file.start);
      if (size === 0) throw file.records.damageAt(file.start);
      if (size > 0) this.owner.retire(file, file.start, size);
      if (this.files[0] !== file) return;
      // At once, and in the file: the owner can no longer find this record to kill it.
      file.retireTo(file.start + Math.abs(size));
    }
    if (file.start < file.records.end) return;
    if (this.spare || this.segmentBytes > MOST_REUSED_BYTES || file.region.length > this.segmentBytes) {
      this.removeOldest();
    } else {
      this.spare = this.dequeue();
    }
  }

  private dequeue(): RingFile {
    const file = this.files.shift() as RingFile;
    this.bySlot[file.slot] = undefined;
    return file;
  }

  private removeOldest(): void {
    this.site.directory.remove(this.files[0].name);
    this.dequeue().region.close();
  }

  private removeSpare(): void {
    if (this.spare === undefined) return;
    this.site.directory.remove(this.spare.name);
    this.spare.region.close();
    this.spare = undefined;
  }

  /** Seals the head, and starts one with room for `size` if the budget allows. */
  private tryRotate(size: number): boolean {
    this.seal();
    const last = this.files.at(-1);
    const free = this.freeBytes();
    if (last?.start === RingHeader.BYTES && last.records.end + size <= this.segmentBytes) {
      if (free + pagesUp(last.region.length) < this.segmentBytes) return false;
      this.removeSpare();
      last.region.resize(this.segmentBytes);
      this.head = last;
      return true;
    }
    if (free < this.segmentBytes) return false;
    const reused = this.spare?.reused(this.nextSequence++, this.segmentBytes);
    this.spare = undefined;
    this.head = reused ? this.enqueue(reused) : this.create(this.segmentBytes);
    return true;
  }

  private create(lengthBytes: number): RingFile {
    this.removeSpare();
    let slot = 0;
    while (this.bySlot[slot] !== undefined) slot++;
    return this.enqueue(RingFile.create(this.site, slot, this.nextSequence++, lengthBytes));
  }

  /** Ends the head. If much of it is left, as before a large record, that room is given back. */
  private seal(): void {
    if (this.headRoom() > this.segmentBytes / 4) this.head?.trim();
    this.head = undefined;
  }

  /** Gives back all unused room, so that each file's length is where its records end. */
  trim(): void {
    this.head = undefined;
    this.removeSpare();
    for (const file of this.files) file.trim();
  }

  clear(): void {
    this.head = undefined;
    this.removeSpare();
    while (this.files.length > 0) this.removeOldest();
  }

  close(): void {
    const regions = this.regions();
    this.head = this.spare = undefined;
    this.files.length = 0;
    for (const region of regions) region.close();
  }
}
