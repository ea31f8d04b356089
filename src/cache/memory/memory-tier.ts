import { hasName, nameOf } from '../../log/key-name';
import type { LogKey } from '../../log/log-key';
import { MultiStepLru, Shape } from './multi-step-lru';
import { copy, weigh } from './plain-data';
import { Promoter } from './promoter';

const enum Tuning {
  /** A slot of the table, and a `Held` with its key's header. */
  SLOT_BYTES = 16,
  HELD_BYTES = 112,
  /** One value, and the sketch, may each take an eighth. */
  SHARE = 8,
  FIRST_SETS = 8,
  MOST_SETS = 1 << 21,
  /** With less, the table alone would take most of it. */
  LEAST_BYTES = 4096,
}

/** A decoded value in memory. Never hand out `value` itself. */
export interface Held {
  readonly name: string;
  readonly value: unknown;
  readonly expiresAt: number;
  readonly encodedBytes: number;
  readonly weight: number;
  /** The layout's epoch when the entry on disk was last marked as hit. */
  epoch: number;
}

/** Decoded copies of the values that are hit most. It writes nothing to any file. Keys come hashed. */
export class MemoryTier {
  hits = 0;
  private table = new MultiStepLru<Held>(Tuning.FIRST_SETS);
  private readonly promoter: Promoter;
  private heldBytes = 0;
  /** The set that next gives up an item when the values, not the slots, are too many. */
  private hand = 0;

  private constructor(private readonly limitBytes: number) {
    this.promoter = new Promoter(limitBytes / Tuning.SHARE);
  }

  /** A tier of at most this size, or none if that is too small for one. */
  static within(limitBytes: number): MemoryTier | undefined {
    return limitBytes < Tuning.LEAST_BYTES ? undefined : new MemoryTier(limitBytes);
  }

  get usedBytes(): number {
    return this.heldBytes + this.table.slotCount * Tuning.SLOT_BYTES + this.promoter.allocatedBytes;
  }

  private slotOf(key: LogKey): number {
    const slot = this.table.find(key.hi, key.lo);
    return slot >= 0 && hasName(key, this.table.itemAt(slot).name) ? slot : -1;
  }

  /** What is held for a key, expired or not. With `hit`, it moves up. */
  find(key: LogKey, hit: boolean): Held | undefined {
    const slot = this.slotOf(key);
    if (slot < 0) return undefined;
    const held = this.table.itemAt(slot);
    if (hit) this.table.touch(slot);
    return held;
  }

  remove(key: LogKey): Held | undefined {
    const slot = this.table.size === 0 ? -1 : this.slotOf(key);
    return slot < 0 ? undefined : this.release(this.table.removeAt(slot));
  }

  private release(held: Held | undefined): Held | undefined {
    if (held !== undefined) this.heldBytes -= held.weight;
    return held;
  }

  /** Tells of a hit on disk, whose value is taken in if it is hot enough and plain data. */
  offer(key: LogKey, value: unknown, encodedBytes: number, expiresAt: number, epoch: number): void {
    const { promoter } = this;
    if (promoter.isDue)
      promoter.tune(this.hits, Math.min(this.roomForItems(), this.table.slotCount) - this.table.size);
    const limit = this.limitBytes / Tuning.SHARE;
    if (!promoter.countHit(key.hi, key.lo) || encodedBytes > limit) return;
    const weight = Math.ceil(Tuning.HELD_BYTES + key.length + weigh(value, limit));
    // Another key with the same hash keeps its slot.
    if (weight > limit || this.table.find(key.hi, key.lo) >= 0) return;
    const held = { name: nameOf(key), value: copy(value, true), expiresAt, encodedBytes, weight, epoch };
    this.heldBytes += weight;
    this.release(this.table.insert(key.hi, key.lo, held));
    promoter.countPromotion();
    this.fit();
  }

  /** How many items of the present mean size the limit has room for. */
  private roomForItems(): number {
    const meanBytes = this.table.size === 0 ? Tuning.HELD_BYTES : this.heldBytes / this.table.size;
    return (this.limitBytes - this.promoter.allocatedBytes) / (meanBytes + Tuning.SLOT_BYTES);
  }

  /** Multi-step LRU bounds items, not bytes. So the table is kept at the size where it is full when memory is. */
  private fit(): void {
    const { setCount, size, slotCount } = this.table;
    const wanted = Math.max(1, Math.min(Tuning.MOST_SETS, Math.floor(this.roomForItems() / Shape.SET)));
    const grows = wanted > setCount * 1.125 && size > slotCount / 4;
    if (grows || wanted < setCount / 1.25) {
      this.table = this.table.resized(Math.min(wanted, setCount * 4), (held) => this.release(held));
      this.promoter.serve(this.table.slotCount);
    }
    while (this.usedBytes > this.limitBytes && this.table.size > 0) {
      this.hand = (this.hand + 1) % this.table.setCount;
      this.release(this.table.removeLast(this.hand));
    }
  }

  /** The names of the keys that are held. */
  *names(): Generator<string> {
    for (let slot = 0; slot < this.table.slotCount; slot++) {
      const held: Held | undefined = this.table.itemAt(slot);
      if (held !== undefined) yield held.name;
    }
  }

  clear(): void {
    this.table = new MultiStepLru(Tuning.FIRST_SETS);
    this.heldBytes = 0;
  }
}
