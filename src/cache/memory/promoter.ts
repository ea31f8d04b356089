const enum Tuning {
  COUNTERS_PER_SLOT = 16,
  LEAST_COUNTERS = 16 * 1024,
  /** Counts are halved once one in this many counters can have been raised. */
  SPARSENESS = 4,
  LEAST_PERIOD = 4096,
  MOST_THRESHOLD = 15,
}

/**
 * HMCached's promotion by frequency. A value moves into memory once its recent hits on disk pass a threshold,
 * which is tuned by hill climbing. The hits are counted in a count-min sketch, not for each key.
 */
export class Promoter {
  threshold = 1;
  private counters: Uint8Array;
  private untilDecay = 0;
  private period: number = Tuning.LEAST_PERIOD;
  private step = 1;
  private lastBenefit = 0;
  // In this period.
  private diskHits = 0;
  private promotions = 0;
  private memoryHitsBefore = 0;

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
    this.period = Math.max(Tuning.LEAST_PERIOD, 2 * slotCount);
    if (length === this.counters.length) return;
    this.counters = new Uint8Array(length);
    this.untilDecay = length / Tuning.SPARSENESS;
  }

  /** Counts a hit on disk, and returns whether the value should move. */
  countHit(hi: number, lo: number): boolean {
    const { counters } = this;
    const first = hi & (counters.length - 1);
    const second = (lo >>> 2) & (counters.length - 1);
    const count = Math.min(counters[first], counters[second], 254) + 1;
    if (counters[first] < count) counters[first] = count;
    if (counters[second] < count) counters[second] = count;
    if (--this.untilDecay <= 0) this.decay();
    this.diskHits++;
    return count > this.threshold;
  }

  countPromotion(): void {
    this.promotions++;
  }

  private decay(): void {
    const { counters } = this;
    for (let i = 0; i < counters.length; i++) counters[i] >>= 1;
    this.untilDecay = counters.length / Tuning.SPARSENESS;
  }

  /** Whether a period has ended. `memoryHits` is the running total. */
  isDue(memoryHits: number): boolean {
    return this.diskHits + memoryHits - this.memoryHitsBefore >= this.period;
  }

  /** Ends a period, as in the paper's Algorithm 1. */
  tune(memoryHits: number, vacancies: number): void {
    const served = memoryHits - this.memoryHitsBefore;
    const benefit = (served - this.promotions) / (served + this.diskHits);
    if (this.promotions < vacancies / 2) this.step = -1;
    else if (benefit <= this.lastBenefit) this.step = -this.step;
    this.threshold = Math.min(Tuning.MOST_THRESHOLD, Math.max(1, this.threshold + this.step));
    this.lastBenefit = benefit;
    this.memoryHitsBefore = memoryHits;
    this.diskHits = this.promotions = 0;
  }
}
