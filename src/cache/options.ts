import type * as Zod from 'zod/v3';
import { badOption, checkOpenOptions, checkOptionNames } from '../engine/options';
import { invalidArgument, messageOf } from '../errors/riddle-error';
import type { CacheOptions, SetOptions } from './types';

const LEAST_BYTES = 64 * 1024;
const MOST_BYTES = 2 ** 40;
const MOST_MEMORY_BYTES = 2 ** 34;
const CATEGORY_LENGTH = 256;
const SET_OPTIONS = ['ttl', 'category'];

function makeRules(): Record<string, readonly [schema: Zod.ZodTypeAny, expected: string]> {
  const z: typeof Zod = require('zod/v3');
  const choice = (...names: string[]) =>
    [z.optional(z.enum(names as [string])), `one of ${names.map((name) => `'${name}'`).join(', ')}`] as const;
  const between = (min: number, max: number) => z.number().min(min).max(max);
  return {
    maxBytes: [between(LEAST_BYTES, MOST_BYTES), `a number of bytes from ${LEAST_BYTES} (64 KiB) to 1 TiB`],
    memoryBytes: [z.optional(between(0, MOST_MEMORY_BYTES)), 'a number of bytes from 0 to 16 GiB'],
    layout: choice('log', 'sets'),
    admission: choice('auto', 'always', 'on-miss', 'second-miss', 'never'),
    writeCost: [z.optional(between(0, 1e12)), 'a number of misses for each MiB, 0 or more'],
  };
}

let rules: ReturnType<typeof makeRules> | undefined;

/** A checked copy of the options of `openCache`. */
export function checkCacheOptions(given: unknown = {}): CacheOptions {
  rules ??= makeRules();
  checkOptionNames(given, [...Object.keys(rules), 'encoding', 'medium'], 'openCache');
  const options = given as Record<string, unknown>;
  const checked: Record<string, unknown> = {};
  for (const [name, [schema, expected]] of Object.entries(rules)) {
    checked[name] = options[name];
    if (!schema.safeParse(checked[name]).success) throw badOption(name, 'openCache', expected, checked[name]);
  }
  try {
    Object.assign(checked, checkOpenOptions({ encoding: options.encoding, medium: options.medium }));
  } catch (error) {
    // These two mean what they do for a store.
    throw invalidArgument(messageOf(error).replace(' of open ', ' of openCache '));
  }
  return { ...checked, maxBytes: Math.floor(checked.maxBytes as number) };
}

/** The options of `set` and `getOrLoad`, with their defaults. */
export type Terms = Readonly<Required<SetOptions>>;

const DEFAULT_TERMS: Terms = { ttl: Number.POSITIVE_INFINITY, category: '' };

export function checkSetOptions(options: SetOptions | undefined, call: string): Terms {
  if (options === undefined) return DEFAULT_TERMS;
  checkOptionNames(options, SET_OPTIONS, call);
  const { ttl = DEFAULT_TERMS.ttl, category = DEFAULT_TERMS.category } = options;
  if (!(typeof ttl === 'number' && ttl > 0))
    throw badOption('ttl', call, 'a number of milliseconds above 0', ttl);
  if (typeof category !== 'string' || category.length > CATEGORY_LENGTH)
    throw badOption('category', call, `a string of at most ${CATEGORY_LENGTH} characters`, category);
  return { ttl, category };
}
