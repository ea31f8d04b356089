import { describeType, invalidArgument } from '../../errors/riddle-error';

/** A test of one option, and the words that complete "must be ...". */
export type Rule = readonly [holds: (value: unknown) => boolean, expected: string];

export function oneOf(...choices: readonly string[]): Rule {
  return [(value) => choices.includes(value as string), `one of '${choices.join("', '")}'`];
}

export function integer(min: number, max = Number.POSITIVE_INFINITY): Rule {
  return [
    (value) => typeof value === 'number' && Math.floor(value) === value && value >= min && value <= max,
    max === Number.POSITIVE_INFINITY ? `an integer of at least ${min}` : `an integer from ${min} to ${max}`,
  ];
}

export function ofType(type: 'string' | 'function' | 'object' | 'boolean'): Rule {
  return [(value) => typeof value === type && value !== null, type === 'object' ? 'an object' : `a ${type}`];
}

export const SEED: Rule = integer(0, 2 ** 32 - 1);

/** Throws RIDDLE_INVALID_ARGUMENT unless `value` passes. */
export function checkValue(what: string, value: unknown, [holds, expected]: Rule): void {
  if (holds(value)) return;
  const given = typeof value === 'number' ? value : describeType(value);
  throw invalidArgument(`${what} must be ${expected}, but is ${given}.`);
}

/** Rejects unknown and ill-typed options. It runs for each crash outcome, so it does without a schema library. */
export function checkOptions<T extends object>(
  caller: string,
  options: T,
  rules: Record<keyof T, Rule>,
  required: readonly (keyof T)[] = [],
): void {
  checkValue(`The argument of ${caller}`, options, ofType('object'));
  for (const name of [...required, ...(Object.keys(options) as (keyof T)[])]) {
    if (!Object.hasOwn(rules, name)) {
      const known = Object.keys(rules).join(', ');
      throw invalidArgument(`${caller} has no option ${JSON.stringify(name)}. It takes ${known}.`);
    }
    if (options[name] === undefined && !required.includes(name)) continue;
    checkValue(`The option "${String(name)}" of ${caller}`, options[name], rules[name]);
  }
}
