import { type Curves, Retention } from './curves';
import { Ghosts } from './ghosts';
import { type Choice, solveKnapsack } from './knapsack';
import type { MissHistory } from './miss-history';
import { Rule } from './rule';

const enum Tuning {
  /** The sample is sized to recall this many times the keys that the cache holds. */
  GHOSTS_PER_ENTRY = 8,
  MOST_SAMPLE_BITS = 16,
  /** Samples between two solutions, at least, and for each category. */
  ROUND_SAMPLES = 1024,
  ROUND_SAMPLES_PER_CATEGORY = 128,
  /** Counts fade to 1/e in this many samples for each ghost. */
  MEMORY_PER_GHOST = 2,
  /** With fewer samples a category is too rare to judge, or to matter. */
  LEAST_SAMPLES = 32,
  /** With fewer reads than one for so many writes, the cache is being filled and has no hits to protect. */
  WRITES_PER_READ = 1000,
}

/** Sizes are estimates, and keys that come round in a loop all miss if they are given slightly too little room. */
const PLANNED_SHARE = 0.85;

/** The choice for a category that nothing is known of. */
export const ADMIT_ALL: Readonly<Choice> = { rule: Rule.ALWAYS, next: Rule.ALWAYS, share: 0 };

/** CacheSack: now and then it gives each category the rule that makes the whole cheapest. */
export class Optimizer {
  readonly ghosts: Ghosts;
  /** The price of admitting a byte. */
  missesPerByte = 0;
  private choices: (Choice | undefined)[] = [];
  private roundSamples: number = Tuning.ROUND_SAMPLES;
  /** Faded like the curves. */
  private duration = 0;
  private readonly last = { now: 0, insertions: 0 };

  constructor(
    ghostCount: number,
    private readonly capacityBytes: number,
    private readonly history: MissHistory,
  ) {
    this.ghosts = new Ghosts(ghostCount);
  }

  choiceFor(category: number): Readonly<Choice> {
    return this.choices[category] ?? ADMIT_ALL;
  }

  /** Sizes the sample for a cache that holds this many entries. */
  expectEntries(entries: number): void {
    const { ghosts } = this;
    const ideal = Math.log2((entries * Tuning.GHOSTS_PER_ENTRY) / ghosts.capacity);
    // Each change makes known keys look new for a while, so a small drift is no reason for one.
    if (Math.abs(ideal - ghosts.sampleBits) < 1) return;
    ghosts.sampleBits = Math.min(Tuning.MOST_SAMPLE_BITS, Math.max(0, Math.round(ideal)));
  }

  /** Solves again, if enough has been sampled since the last time. */
  review(): void {
    const { ghosts, history, last } = this;
    if (ghosts.samples < this.roundSamples) return;
    const elapsed = ghosts.now - last.now;
    ghosts.recallTime = (history.capacity * elapsed) / (history.insertions - last.insertions);
    this.duration += elapsed;
    this.choices = this.solve();
    const factor = Math.exp(-ghosts.samples / (Tuning.MEMORY_PER_GHOST * ghosts.capacity));
    for (const curves of ghosts.curves) curves?.fade(factor);
    this.duration *= factor;
    this.roundSamples = Math.max(
      Tuning.ROUND_SAMPLES,
      ghosts.curves.length * Tuning.ROUND_SAMPLES_PER_CATEGORY,
    );
    ghosts.samples = 0;
    last.now = ghosts.now;
    last.insertions = history.insertions;
  }

  private solve(): (Choice | undefined)[] {
    const { curves } = this.ghosts;
    const judged = curves.filter((each): each is Curves => (each?.samples ?? 0) >= Tuning.LEAST_SAMPLES);
    const balance = judged.reduce(
      (sum, { reads, writes }) => sum + reads * Tuning.WRITES_PER_READ - writes,
      0,
    );
    if (balance <= 0) return [];
    const outcomes = judged.map((each) => each.outcomes(this.duration, this.missesPerByte));
    let best = { cost: Number.POSITIVE_INFINITY, choices: [] as Choice[] };
    for (let step = 0; step < Retention.COUNT; step++) {
      const solution = solveKnapsack(
        outcomes.map((byStep) => byStep[step]),
        this.capacityBytes * PLANNED_SHARE,
      );
      if (solution.cost < best.cost) best = solution;
    }
    return curves.map((each) => each && best.choices[judged.indexOf(each)]);
  }
}
