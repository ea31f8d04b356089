/** A set is two groups of four slots. The first group is the hot one, and each runs from newest to oldest. */
export const enum Shape {
  GROUP = 4,
  SET = 8,
}

/**
 * Multi-step LRU: a set-associative table in which an item's place is all its history. A hit moves it to the
 * front of its group, and from there into the group before. New items enter the last group, so items that are
 * used once never displace the first.
 *
 * Items are known by a hash of two words, of which `hi` picks the set.
 */
export class MultiStepLru<T> {
  size = 0;
  private readonly hashes: Int32Array;
  private readonly items: (T | undefined)[];

  constructor(readonly setCount: number) {
    this.hashes = new Int32Array(setCount * Shape.SET * 2);
    this.items = new Array(setCount * Shape.SET).fill(undefined);
  }

  get slotCount(): number {
    return this.items.length;
  }

  setOf(hi: number): number {
    return Math.floor(((hi >>> 0) / 2 ** 32) * this.setCount);
  }

  /** The slot of the item with this hash, or -1. */
  find(hi: number, lo: number): number {
    const { hashes } = this;
    const first = this.setOf(hi) * Shape.SET;
    for (let slot = first; slot < first + Shape.SET; slot++) {
      if (hashes[2 * slot + 1] === lo && hashes[2 * slot] === hi && this.items[slot] !== undefined)
        return slot;
    }
    return -1;
  }

  itemAt(slot: number): T {
    return this.items[slot] as T;
  }

  /** Records a hit. */
  touch(slot: number): void {
    const front = slot & -Shape.GROUP;
    if (slot !== front) this.rotate(front, slot);
    else if (slot % Shape.SET !== 0) this.rotate(slot - 1, slot);
  }

  /** Moves what is in `from` to the earlier slot `to`, and those between one back. */
  private rotate(to: number, from: number): void {
    const { hashes, items } = this;
    const hi = hashes[2 * from];
    const lo = hashes[2 * from + 1];
    const item = items[from];
    for (let slot = from; slot > to; slot--)
      this.put(slot, hashes[2 * slot - 2], hashes[2 * slot - 1], items[slot - 1]);
    this.put(to, hi, lo, item);
  }

  private put(slot: number, hi: number, lo: number, item: T | undefined): void {
    this.hashes[2 * slot] = hi;
    this.hashes[2 * slot + 1] = lo;
    this.items[slot] = item;
  }

  /** Adds an item whose hash is absent: in a vacancy, or in place of the set's last, which it returns. */
  insert(hi: number, lo: number, item: T): T | undefined {
    const first = this.setOf(hi) * Shape.SET;
    let slot = first;
    while (slot < first + Shape.SET - 1 && this.items[slot] !== undefined) slot++;
    const victim = this.items[slot];
    if (victim === undefined) this.size++;
    this.put(slot, hi, lo, item);
    this.rotate(slot & -Shape.GROUP, slot);
    return victim;
  }

  removeAt(slot: number): T {
    const item = this.items[slot] as T;
    this.items[slot] = undefined;
    this.size--;
    return item;
  }

  /** Removes and returns the coldest item of a set, if it has any. */
  removeLast(set: number): T | undefined {
    for (let slot = (set + 1) * Shape.SET - 1; slot >= set * Shape.SET; slot--) {
      if (this.items[slot] !== undefined) return this.removeAt(slot);
    }
    return undefined;
  }

  /** A table of another size with the same items, hottest first. `onDrop` is given those that do not fit. */
  resized(setCount: number, onDrop: (item: T) => void): MultiStepLru<T> {
    const other = new MultiStepLru<T>(setCount);
    for (let rank = 0; rank < Shape.SET; rank++) {
      for (let slot = rank; slot < this.slotCount; slot += Shape.SET) {
        const item = this.items[slot];
        if (item !== undefined && !other.append(this.hashes[2 * slot], this.hashes[2 * slot + 1], item))
          onDrop(item);
      }
    }
    return other;
  }

  private append(hi: number, lo: number, item: T): boolean {
    const first = this.setOf(hi) * Shape.SET;
    for (let slot = first; slot < first + Shape.SET; slot++) {
      if (this.items[slot] !== undefined) continue;
      this.put(slot, hi, lo, item);
      this.size++;
      return true;
    }
    return false;
  }
}
