import { InvalidArgumentError } from 'commander';

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** A parser for an option that takes a whole number from `least` to `most`. */
export function wholeNumber(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const number = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    if (number >= least && number <= most) return number;
    const range = most === Number.MAX_SAFE_INTEGER ? `, ${least} or more` : ` from ${least} to ${most}`;
    throw new InvalidArgumentError(`Give a whole number${range}.`);
  };
}

/** Parses `90s` or `1.5h` to milliseconds. A bare number is in milliseconds, as in the API. */
export function durationMs(text: string): number {
  const [, amount, unit = 'ms'] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)?$/.exec(text) ?? [];
  const duration = Math.ceil(Number(amount) * UNIT_MS[unit]);
  if (duration > 0 && Number.isSafeInteger(duration)) return duration;
  throw new InvalidArgumentError('Give a time above zero, such as 500ms, 30s, 10m, 12h or 7d.');
}

/** The closing part of a command's help. Each line is what follows `riddledb`. */
export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  riddledb ${line}`).join('\n')}`;
}
