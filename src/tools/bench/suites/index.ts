import type { Section } from '../report';
import type { Session } from '../session';
import { core } from './core';
import { costs } from './costs';
import { amplification, cold, start } from './disk-traffic';
import { disk, memory, reopen, stall } from './footprint';
import { longLog, manyKeys } from './scale';
import { overheads, processes } from './sharing';
import { getMany, hot, large, level, objects, range, transaction, ycsb } from './workloads';

/** In the order of their running: those that only read the shared stores first, and the one that evicts them last. */
export const SUITES = {
  core,
  start,
  'get-many': getMany,
  range,
  level,
  transaction,
  processes,
  ycsb,
  amplification,
  cold,
  objects,
  large,
  hot,
  overheads,
  memory,
  disk,
  reopen,
  stall,
  costs,
  'many-keys': manyKeys,
  'long-log': longLog,
} satisfies Record<string, (session: Session) => Promise<Section>>;

export type SuiteName = keyof typeof SUITES;

const NAMES = Object.keys(SUITES) as SuiteName[];
const SCALE: SuiteName[] = ['many-keys', 'long-log'];

export const GROUPS: Record<string, SuiteName[]> = {
  all: NAMES.filter((name) => !SCALE.includes(name) && name !== 'costs'),
  /** The suites that have a target at 10 million keys. */
  big: ['core', 'get-many', 'ycsb', 'objects', 'large', 'reopen', 'stall'],
  scale: SCALE,
};

/** The suites that these names of suites and groups stand for, each once. */
export function chooseSuites(names: string[]): SuiteName[] {
  const chosen = names.flatMap((name): string[] => GROUPS[name] ?? [name]);
  return NAMES.filter((name) => chosen.includes(name));
}
