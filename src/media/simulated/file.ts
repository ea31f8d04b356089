import type { History, Version } from './history';
import { growMemory, MAX_SPAN_BYTES, type Memory, returnMemory, takeMemory } from './memory';
import type { Survival } from './survival';

/** Lies past a file's end, where a real mapping could raise SIGBUS. Reading it gives nonsense; a write shows. */
const POISON = 0xdb;
const GUARD = Buffer.alloc(4096, POISON);
const NOTHING = Buffer.alloc(0);

/** A change of length that is not durable yet. */
export interface Resize {
  readonly lengthBytes: number;
  readonly erased: readonly Version[];
}

/** A descriptor. As on Linux, each one that was open when a sync failed is told so once, by its next sync. */
export interface OpenFile {
  readonly path: string;
  readonly file: SimulatedFile;
  failuresSeen: number;
}

/** One file, whatever its names: its bytes as they are now, and all that a power cut could make of them. */
export class SimulatedFile {
  /** Whether a directory lists it. */
  linked = true;
  mappings = 0;
  failedSyncs = 0;
  /** The mapped bytes, with the guard. Empty while nothing maps the file. */
  live: Buffer = NOTHING;
  resizes: Resize[] = [];
  private durableLength: number;
  private memory: Memory | undefined;

  constructor(
    readonly id: number,
    readonly history: History,
    public length = 0,
  ) {
    this.durableLength = length;
  }

  /** Whether a power cut would change nothing, as far as has been observed. */
  get clean(): boolean {
    return this.history.clean && this.resizes.length === 0;
  }

  /** The bytes as they are now. Not a copy. */
  contents(): Buffer {
    return (this.memory ? this.live : this.history.seen).subarray(0, this.length);
  }

  open(path: string): OpenFile {
    return { path, file: this, failuresSeen: this.failedSyncs };
  }

  map(spanBytes: number): Memory {
    const first = this.mappings++ === 0;
    this.memory ??= takeMemory();
    const guardedBytes = Math.min(spanBytes + GUARD.length, MAX_SPAN_BYTES);
    if (this.live.length < guardedBytes) {
      growMemory(this.memory, guardedBytes);
      this.live = Buffer.from(this.memory, 0, guardedBytes);
    }
    if (first) {
      this.history.seen.copy(this.live, 0, 0, this.length);
      this.poison(this.length, this.length);
    }
    return this.memory;
  }

  unmap(): void {
    if (--this.mappings > 0) return;
    this.observe();
    this.history.evictLost(this.length);
    this.poison(0, this.length);
    returnMemory(this.memory as Memory, this.history.seen.length);
    this.memory = undefined;
    this.live = NOTHING;
  }

  observe(from = 0, to = this.length): void {
    if (this.memory) this.history.observe(this.live, this.length, from, to);
  }

  /** What a flush of this range would write. */
  capture(from: number, to: number): Version[] {
    this.observe(from, to);
    return this.history.newest(from, to);
  }

  /** Takes back every store that has not been observed. */
  revert(): void {
    if (!this.memory) return;
    this.history.seen.copy(this.live, 0, 0, this.length);
    this.poison(this.length, this.length);
  }

  /** Throws if something was stored just past the end. */
  checkGuard(path: string): void {
    const end = Math.min(this.length + GUARD.length, this.live.length);
    if (this.live.compare(GUARD, 0, end - this.length, this.length, end) === 0) return;
    const offset = this.length + this.live.subarray(this.length, end).findIndex((byte) => byte !== POISON);
    this.poison(this.length, this.length);
    throw new RangeError(`${path} is ${this.length} bytes long, but was written at offset ${offset}`);
  }

  /** The file must be mapped. */
  resize(lengthBytes: number): void {
    const before = this.length;
    if (lengthBytes === before) return;
    let erased: Version[] = [];
    if (lengthBytes < before) {
      this.observe(lengthBytes, before);
      erased = this.history.erase(lengthBytes, before);
    } else {
      this.history.reserve(lengthBytes);
      this.live.fill(0, before, lengthBytes);
    }
    this.poison(lengthBytes, Math.max(before, lengthBytes));
    this.length = lengthBytes;
    this.resizes = [...this.resizes, { lengthBytes, erased }];
  }

  /** Makes durable those of these changes of length that are not yet. */
  commitResizes(resizes: readonly Resize[]): void {
    for (const resize of resizes) {
      if (this.resizes[0] !== resize) continue;
      this.resizes = this.resizes.slice(1);
      this.durableLength = resize.lengthBytes;
      for (const version of resize.erased) this.history.commit(version);
    }
  }

  afterPowerCut(survival: Survival): SimulatedFile {
    const lengths = [this.durableLength, ...this.resizes.map((resize) => resize.lengthBytes)];
    const length = lengths.length === 1 ? lengths[0] : survival.version(lengths);
    return new SimulatedFile(
      this.id,
      this.history.afterPowerCut(length, lengths.length > 1, survival),
      length,
    );
  }

  /** An unmapped twin, with the same things at risk. */
  clone(): SimulatedFile {
    const copy = new SimulatedFile(this.id, this.history.clone(), this.length);
    copy.linked = this.linked;
    copy.durableLength = this.durableLength;
    copy.resizes = this.resizes;
    copy.history.evictLost(this.length);
    return copy;
  }

  private poison(from: number, to: number): void {
    this.live.fill(POISON, from, Math.min(to + GUARD.length, this.live.length));
  }
}
