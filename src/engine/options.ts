import { fileURLToPath } from 'node:url';
import type * as Zod from 'zod/v3';
import { describeType, invalidArgument } from '../errors/riddle-error';
import { INDEX_NAMES } from '../index/hash-index';
import { Slot } from '../log/segment';
import type { KeyspaceOptions, OpenOptions } from './types';

/** An option's schema, and what to tell a user whose value does not fit it. */
type Rules = Record<string, readonly [schema: Zod.ZodTypeAny, expected: string]>;

function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | undefined)?.[name] === 'function');
}

function makeRules(): { keyspace: Rules; open: Rules } {
  // On first use, and by way of zod's older API, which loads in a fifth of the time of the newer one.
  const z: typeof Zod = require('zod/v3');
  const quoted = (names: readonly string[]): string => names.map((name) => `'${name}'`).join(', ');
  const choice = (names: readonly string[]): Rules[string] => [
    z.enum(names as [string]),
    `one of ${quoted(names)}`,
  ];
  const choiceOr = (names: string[], methods: string[], other: string): Rules[string] => [
    z.union([z.enum(names as [string]), z.custom((value) => hasMethods(value, ...methods))]),
    `${quoted(names)} or ${other}`,
  ];
  const between = (kind: 'number' | 'int', min: number, max: number): Rules[string] => [
    (kind === 'int' ? z.number().int() : z.number()).gte(min).lte(max),
    `${kind === 'int' ? 'an integer' : 'a number'} from ${min} to ${max}`,
  ];
  const flag: Rules[string] = [z.boolean(), 'true or false'];
  const keyspace: Rules = {
    encoding: choiceOr(['msgpack', 'json', 'string', 'binary'], ['encode', 'decode'], '{ encode, decode }'),
    schema: [
      z.custom((value) => hasMethods((value as Record<string, unknown> | null)?.['~standard'], 'validate')),
      'a zod schema or another Standard Schema',
    ],
    compression: flag,
  };
  const open: Rules = {
    index: choice(INDEX_NAMES),
    ...keyspace,
    medium: choiceOr(['flash', 'pmem'], ['directory', 'random', 'now'], 'a SimulatedMedium'),
    durability: choice(['periodic', 'sync']),
    flushIntervalMs: between('number', 1, 2 ** 31 - 1),
    readOnly: flag,
    lockTimeoutMs: between('number', 0, 2 ** 31 - 1),
    reserveBits: between('int', 0, 8),
    segmentBytes: between('int', 512, Slot.BYTES),
  };
  return { keyspace, open };
}

let rules: ReturnType<typeof makeRules> | undefined;

function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, 40));
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : describeType(value);
}

/** Checks that `options` is an object with no other names than these. For calls too hot, or too plain, for zod. */
export function checkOptionNames(options: unknown, names: readonly string[], call: string): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalidArgument(`The options of ${call} must be an object, not ${describeType(options)}.`);
  }
  for (const name in options) {
    if (!names.includes(name))
      throw invalidArgument(`${call} has no option ${show(name)}. It has: ${names.join(', ')}.`);
  }
}

export function badOption(name: string, call: string, expected: string, value: unknown): Error {
  return invalidArgument(`The option "${name}" of ${call} must be ${expected}, not ${show(value)}.`);
}

function check(options: unknown, call: 'open' | 'keyspace'): Record<string, unknown> {
  const checked: Record<string, unknown> = {};
  if (options === undefined) return checked;
  rules ??= makeRules();
  checkOptionNames(options, Object.keys(rules[call]), call);
  for (const [name, [schema, expected]] of Object.entries(rules[call])) {
    const value = (options as Record<string, unknown>)[name];
    if (value === undefined) continue;
    if (!schema.safeParse(value).success) throw badOption(name, call, expected, value);
    checked[name] = value;
  }
  return checked;
}

/** A checked copy of the options of `open`. */
export function checkOpenOptions(options: unknown): OpenOptions {
  return check(options, 'open');
}

export function checkKeyspaceOptions(options: unknown): KeyspaceOptions {
  return check(options, 'keyspace');
}

function decodePath(url: URL): string | undefined {
  try {
    return fileURLToPath(url);
  } catch {
    return undefined;
  }
}

/** Checks the path given to `call`. */
export function checkPath(given: unknown, call: string): string {
  const path = given instanceof URL ? decodePath(given) : given;
  if (typeof path !== 'string' || path === '' || path.includes('\0')) {
    throw invalidArgument(`${call} needs the path of a directory, not ${show(path)}.`);
  }
  return path;
}

/** The checked `onProgress` option of `call`, or a function that does nothing. */
export function progressOf(
  options: unknown,
  call: string,
  ...others: string[]
): (done: number, all: number) => void {
  if (options === undefined) return () => {};
  checkOptionNames(options, ['onProgress', ...others], call);
  const { onProgress = () => {} } = options as { onProgress?: unknown };
  if (typeof onProgress !== 'function') throw badOption('onProgress', call, 'a function', onProgress);
  return onProgress as (done: number, all: number) => void;
}

export function checkKeyspaceName(name: unknown): string {
  if (typeof name === 'string' && name !== '') return name;
  throw invalidArgument(`The name of a keyspace is a string that is not empty, not ${show(name)}.`);
}
