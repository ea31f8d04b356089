/** Scrambles 32 bits one to one (MurmurHash3's finalizer). */
function scramble(word: number): number {
  const first = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return (second ^ (second >>> 16)) >>> 0;
}

/** One seed out of several integers, so that neighbouring inputs give unrelated streams. */
export function mixSeed(...parts: number[]): number {
  return parts.reduce((seed, part) => scramble(scramble(seed + 0x9e3779b9) ^ part), 0);
}

/** A seeded stream of numbers. Replay recipes depend on it, so it is the same on every platform. */
export class Random {
  constructor(private state: number) {}

  /** 32 bits, unsigned. */
  next(): number {
    this.state = (this.state + 0x9e3779b9) | 0;
    return scramble(this.state);
  }

  /** An integer from 0 to below `count`. */
  below(count: number): number {
    return Math.floor((this.next() / 2 ** 32) * count);
  }

  oneIn(count: number): boolean {
    return this.below(count) === 0;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  /** A seed for another stream. It leaves this one where it is. */
  peek(): number {
    return mixSeed(this.state);
  }
}
