import type { LogKey } from '../../log/log-key';
import { Random } from '../../media/simulated/random';
import { Curves, Retention, stepSpanning } from './curves';
import { ProbingTable } from './probing-table';
import { Rule } from './rule';

const enum Flag {
  /** The next `set` answers a miss, and is no access of its own. */
  AWAITS_FILL = 1,
  WAS_READ = 2,
}

/** All rules but `never` have a state for each key. */
const MODELLED = Rule.COUNT - 1;

/**
 * CacheSack's ghost cache, for a sample of keys. It plays each access out under every rule and retention time.
 *
 * A key that a rule holds at one retention time it holds at all longer ones. So its whole state under a rule is
 * the first step at which it is cached.
 */
export class Ghosts {
  /** By category. */
  readonly curves: (Curves | undefined)[] = [];
  /** Counts requests, sampled or not. */
  now = 0;
  /** Accesses played out. */
  samples = 0;
  /** One key in `2 ** sampleBits` is followed. */
  sampleBits = 0;
  /** The mean time for which the real history recalls a miss. */
  recallTime = Number.POSITIVE_INFINITY;
  private readonly table: ProbingTable;
  private readonly lastAccess: Uint32Array;
  /** 0 until the key is set or hit. */
  private readonly sizes: Uint32Array;
  private readonly categories: Uint8Array;
  private readonly cachedFrom: Uint8Array;
  private readonly random = new Random(2);

  constructor(readonly capacity: number) {
    this.table = new ProbingTable(capacity, (slot) => this.gapOf(slot));
    const { slotCount } = this.table;
    this.lastAccess = new Uint32Array(slotCount);
    this.sizes = new Uint32Array(slotCount);
    this.categories = new Uint8Array(slotCount);
    this.cachedFrom = new Uint8Array(slotCount * MODELLED);
  }

  get allocatedBytes(): number {
    const arrays = [this.lastAccess, this.sizes, this.categories, this.cachedFrom];
    const curveBytes = this.curves.reduce((sum: number, curves) => sum + (curves?.allocatedBytes ?? 0), 0);
    return arrays.reduce((sum, array) => sum + array.byteLength, this.table.allocatedBytes + curveBytes);
  }

  /** Counts a request, and returns whether its key is in the sample. */
  tick(key: LogKey): boolean {
    this.now++;
    return (key.lo & ((1 << this.sampleBits) - 1)) === 0;
  }

  private gapOf(slot: number): number {
    return (this.now - this.lastAccess[slot]) >>> 0;
  }

  private slotOf({ hi, lo }: LogKey): number {
    // The sample is chosen by the low bits of `lo`, so they are no use as a fingerprint.
    const mark = (lo >>> 16) ^ hi;
    let slot = this.table.find(hi, mark);
    if (slot < 0) {
      slot = this.table.insert(hi, mark);
      this.sizes[slot] = this.categories[slot] = 0;
      this.lastAccess[slot] = this.now;
      this.setCachedFrom(slot, Retention.ENDLESS);
    }
    return slot;
  }

  private setCachedFrom(slot: number, step: number): void {
    for (let rule = 0; rule < MODELLED; rule++) this.cachedFrom[slot * MODELLED + rule] = step;
  }

  /** `bytes` is 0 for a miss. */
  noteRead(key: LogKey, bytes: number): void {
    const slot = this.slotOf(key);
    if (bytes > 0 && this.sizes[slot] === 0) {
      // Cached before it was followed, as after a restart. Its category is not known until it is next set.
      this.setCachedFrom(slot, 0);
      this.sizes[slot] = bytes;
    }
    if (this.sizes[slot] > 0) this.play(slot, true, bytes > 0);
    this.table.setFlags(slot, Flag.WAS_READ | (bytes > 0 ? 0 : Flag.AWAITS_FILL));
  }

  noteSet(key: LogKey, bytes: number, category: number): void {
    const slot = this.slotOf(key);
    const isFill = (this.table.flags(slot) & Flag.AWAITS_FILL) !== 0;
    const isNew = this.sizes[slot] === 0;
    this.sizes[slot] = bytes;
    this.categories[slot] = category;
    this.table.setFlags(slot, 0);
    // The first miss of a key waits for the size and category that its `set` brings.
    if (isNew || !isFill) this.play(slot, isFill, false);
    if (isFill) this.table.setFlags(slot, Flag.WAS_READ);
  }

  /** The key was deleted or has expired, which it would have under any rule. */
  noteGone(key: LogKey): void {
    this.setCachedFrom(this.slotOf(key), Retention.ENDLESS);
  }

  private play(slot: number, isRead: boolean, wasHit: boolean): void {
    const category = this.categories[slot];
    this.curves[category] ??= new Curves();
    const curves = this.curves[category];
    const weight = 2 ** this.sampleBits;
    const bytes = this.sizes[slot];
    const gap = this.gapOf(slot);
    const spanning = stepSpanning(gap);
    // The history replaces entries at random, so the time for which it keeps one is exponential.
    const recalled =
      (this.table.flags(slot) & Flag.WAS_READ) !== 0 &&
      this.random.next() / 2 ** 32 < Math.exp(-gap / this.recallTime);
    const strictest = isRead ? (recalled ? Rule.SECOND_MISS : Rule.ON_MISS) : Rule.ALWAYS;
    for (let rule: Rule = Rule.SECOND_MISS; rule < Rule.COUNT; rule++) {
      const at = slot * MODELLED + rule - 1;
      const foundFrom = Math.max(this.cachedFrom[at], spanning);
      curves.addFound(rule, foundFrom, isRead, bytes, gap, weight);
      if (rule >= strictest) curves.addInserted(rule, foundFrom, bytes * weight);
      this.cachedFrom[at] = rule >= strictest ? 0 : foundFrom;
    }
    if (isRead) curves.reads += weight;
    else curves.writes += weight;
    if (wasHit) curves.hits += weight;
    curves.samples++;
    this.samples++;
    this.lastAccess[slot] = this.now;
  }
}
