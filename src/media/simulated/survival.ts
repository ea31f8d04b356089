import type { Random } from './random';
import type { PowerCutOptions } from './types';

/**
 * Chooses what a power cut keeps.
 *
 * A fair coin for each word would nearly always destroy every record, and so test little. Each file and
 * directory draws a pattern instead, and the patterns favour the near misses that expose a wrong order.
 */
export const enum Pattern {
  NONE,
  ALL,
  /** Each line, sector or directory change on its own. */
  BLOCKS,
  /** Each word on its own. */
  UNITS,
  ALL_BUT_ONE,
  ONLY_ONE,
  /** Everything up to some point. */
  PREFIX,
  COUNT,
}

export class Survival {
  constructor(
    private readonly keep: NonNullable<PowerCutOptions['keep']>,
    readonly random: Random,
  ) {}

  pattern(): Pattern {
    if (this.keep === 'some') return this.random.below(Pattern.COUNT);
    return this.keep === 'all' ? Pattern.ALL : Pattern.NONE;
  }

  /** Which of `count` changes persist. */
  subset(count: number, pattern = this.pattern()): (index: number) => boolean {
    const chosen = this.random.below(count);
    switch (pattern) {
      case Pattern.NONE:
        return () => false;
      case Pattern.ALL:
        return () => true;
      case Pattern.ALL_BUT_ONE:
        return (index) => index !== chosen;
      case Pattern.ONLY_ONE:
        return (index) => index === chosen;
      case Pattern.PREFIX:
        return (index) => index < chosen;
      default:
        return () => this.random.oneIn(2);
    }
  }

  /** Which of a thing's values persists. The first is the durable one, and the last the newest. */
  version<T>(values: readonly T[]): T {
    if (this.keep === 'none') return values[0];
    return this.keep === 'all' || this.random.oneIn(3) ? values[values.length - 1] : this.random.pick(values);
  }
}
