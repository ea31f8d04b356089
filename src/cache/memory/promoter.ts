const enum Tuning {
  COUNTERS_PER_SLOT = 16,
  LEAST_COUNTERS = 16 * 1024,
  /** A period has one hit on disk for this many counters. */
  SPARSENESS = 4,
  MOST_THRESHOLD = 15,
  /** A promotion, with the garbage that it leaves, takes about as long as this many hits in memory save. */
  HITS_PER_PROMOTION = 8,
  /** Limits promotions into a full table, so that traffic with no hot keys is not slowed while the threshold climbs. */
  DISK_HITS_PER_PROMOTION = 64,
}

/**
 * HMCached's promotion by frequency. A value moves into memory once its recent hits on disk pass a threshold,
 * which is tuned by hill climbing. The hits are counted in a count-min sketch, not for each key.
 */
export class Promoter {
  threshold = 1;
  private counters: Uint8Array;
  private step = 1;
  private lastBenefit = 0;
  // In this period.
  private diskHits = 0;
  private promotions = 0;
  private memoryHitsBefore = 0;
  /** The promotions that displace nothing. */
  private allowance = Number.POSITIVE_INFINITY;

  constructor(private readonly mostBytes: number) {
    this.counters = new Uint8Array(0);
    this.serve(0);
  }

  get allocatedBytes(): number {
    return this.counters.length;
  }

  /** Sizes the sketch for a table of this many slots. */
  serve(slotCount: number): void {
    const wanted = Math.max(Tuning.LEAST_COUNTERS, slotCount * Tuning.COUNTERS_PER_SLOT);
    const length = 2 ** Math.floor(Math.log2(Math.min(wanted, this.mostBytes, 2 ** 30)));
    if (length !== this.counters.length) this.counters = new Uint8Array(length);
  }

  /** Counts a hit on disk, and returns whether the value should move. */
  countHit(hi: number, lo: number): boolean {
    const { counters } = this;
    const first = hi & (counters.length - 1);
    // In the same line of the CPU's cache.
    const second = first ^ (1 + ((lo >>> 16) % 63));
    const count = Math.min(counters[first], counters[second], 254) + 1;
    if (counters[first] < count) counters[first] = count;
    if (counters[second] < count) counters[second] = count;
    this.diskHits++;
    return (
      count > this.threshold &&
      this.promotions < this.allowance + this.diskHits / Tuning.DISK_HITS_PER_PROMOTION
    );
  }

  countPromotion(): void {
    this.promotions++;
  }

  /** Whether the period has ended. */
  get isDue(): boolean {
    return this.diskHits >= this.counters.length / Tuning.SPARSENESS;
  }

  /**
   * Ends a period: halves the counts, and moves the threshold as in the paper's Algorithm 1. Both at once, or the
   * rise of the counts between halvings would drown the effect of a step. `memoryHits` is the running total.
   */
  tune(memoryHits: number, vacancies: number): void {
    const { counters } = this;
    for (let i = 0; i < counters.length; i++) counters[i] >>= 1;
    const served = memoryHits - this.memoryHitsBefore;
    const benefit = (served - Tuning.HITS_PER_PROMOTION * this.promotions) / (served + this.diskHits);
    if (this.promotions < vacancies / 2) this.step = -1;
    else if (benefit <= this.lastBenefit) this.step = -this.step;
    this.threshold = Math.min(Tuning.MOST_THRESHOLD, Math.max(1, this.threshold + this.step));
    this.allowance = Math.max(0, vacancies);
    this.lastBenefit = benefit;
    this.memoryHitsBefore = memoryHits;
    this.diskHits = this.promotions = 0;
  }
}
