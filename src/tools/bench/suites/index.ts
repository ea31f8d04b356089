/** Every suite. To add one, write a function from a `Session` to a `Section`, and give it an entry here. */
import type { Section } from '../report';
import type { Session } from '../session';
import { DEFAULTS, QUICK, type Settings } from '../settings';
import { asyncReads, watch } from './asynchronous';
import * as cache from './cache';
import { core } from './core';
import { costs } from './costs';
import { amplification, cold, start } from './disk-traffic';
import { films } from './films';
import { disk, memory, reopen, stall } from './footprint';
import * as indexes from './indexes';
import * as join from './join';
import { packed } from './packed';
import { programs } from './programs';
import { replication } from './replication';
import { longLog, manyKeys } from './scale';
import { scaling } from './scaling';
import { sharedTable } from './shared-table';
import { overheads, processes } from './sharing';
import { getMany, hot, large, level, objects, range, transaction, ycsb } from './workloads';

export interface Suite {
  run(session: Session): Promise<Section>;
  /** Its settings in a saved run. A suite without them is too long for that, and has no published figure. */
  published?: Partial<Settings>;
  /** What it needs beyond `QUICK`. */
  quick?: Partial<Settings>;
}

const HEADLINE = { runs: 5, loadRuns: 3, windowMs: 500 };
const ONCE = { runs: 1 };
const HALF = { keys: 500_000, runs: 1 };
const QUARTER = { keys: 250_000, runs: 1 };
const JOINS = { percent: 20, runs: 1 };

/**
 * In the order of their running. The README's come first. Of those that share stores, the ones that only read
 * them come early, and the one that evicts them last. `page/name` is on that page, and a bare name on `store`.
 */
export const SUITES: Record<string, Suite> = {
  objects: { run: objects, published: HEADLINE },
  core: { run: core, published: HEADLINE },
  start: { run: start, published: { keys: 5_000_000, runs: 9 } },
  programs: { run: programs, published: { runs: 3 } },
  range: { run: range, published: { runs: 3 } },
  stall: { run: stall, published: { keys: 2_000_000, runs: 3 } },
  films: { run: films, published: { keys: 400_000, runs: 3 } },
  packed: { run: packed, published: { runs: 3, windowMs: 200 } },
  'get-many': { run: getMany, published: ONCE },
  level: { run: level, published: ONCE },
  transaction: { run: transaction, published: ONCE },
  processes: { run: processes, published: ONCE },
  ycsb: { run: ycsb, published: ONCE },
  amplification: { run: amplification, published: { ...ONCE, windowMs: 150 } },
  watch: { run: watch, published: ONCE },
  'async-reads': { run: asyncReads, published: { runs: 3 } },
  cold: { run: cold, published: ONCE },
  large: { run: large, published: HALF },
  hot: { run: hot, published: ONCE },
  overheads: { run: overheads, published: { ...HALF, runs: 2 } },
  memory: { run: memory, published: ONCE },
  disk: { run: disk, published: HALF },
  reopen: { run: reopen, published: { runs: 3 } },
  replication: { run: replication, published: { ...ONCE, keys: 100_000, windowMs: 1500 } },
  costs: { run: costs },
  scaling: { run: scaling },
  'many-keys': { run: manyKeys },
  'long-log': { run: longLog },
  'indexes/speed': { run: indexes.speed, published: HALF },
  'indexes/tails': { run: indexes.tails, published: QUARTER },
  'indexes/costs': { run: indexes.costs, published: QUARTER },
  'indexes/stores': { run: indexes.stores, published: QUARTER },
  'indexes/shared': { run: sharedTable, published: { keys: 5_000_000, runs: 3 } },
  'join/count-20': { run: (session) => join.counts(session, 20), published: JOINS },
  'join/count-100': { run: (session) => join.counts(session, 100), published: JOINS },
  'join/zipf': { run: (session) => join.counts(session, 'zipf'), published: JOINS },
  'join/csv': { run: join.csv, published: JOINS },
  'join/parquet': { run: join.parquet, published: JOINS },
  'join/tables': { run: join.tables, published: { ...JOINS, percent: 2 } },
  'join/parsers': { run: join.parsers, published: JOINS },
  'cache/speed': { run: cache.speed, published: { ...ONCE, windowMs: 300 } },
  'cache/scans': { run: cache.scans, published: { ...ONCE, percent: 25 } },
  'cache/admission': { run: cache.admission, published: { ...ONCE, percent: 25 } },
  'cache/tiny': { run: cache.tiny, published: ONCE, quick: { percent: 5 } },
  'cache/traces': { run: cache.traces },
  'cache/tables': { run: cache.tables, published: ONCE },
};

/** The pages of docs/performance, and the defaults of their suites. */
export const PAGES: Record<string, Partial<Settings>> = {
  store: {},
  indexes: { runs: 1 },
  join: {},
  cache: { keys: 100_000, windowMs: 400 },
};

export function pageOf(suite: string): string {
  return suite.includes('/') ? suite.split('/')[0] : 'store';
}

const NAMES = Object.keys(SUITES);
export const PUBLISHED: string[] = NAMES.filter((name) => SUITES[name].published);

export function publishedOn(page: string): string[] {
  return PUBLISHED.filter((name) => pageOf(name) === page);
}

export const GROUPS: Record<string, string[]> = {
  all: publishedOn('store'),
  /** The suites whose figures move with the number of keys. */
  big: ['core', 'get-many', 'ycsb', 'objects', 'large', 'reopen', 'stall', 'packed'],
  scale: ['many-keys', 'long-log'],
  ...Object.fromEntries(Object.keys(PAGES).map((page) => [page, publishedOn(page)])),
};

/** The suites that these names of suites and groups stand for, each once. A saved `all` covers every page. */
export function chooseSuites(names: string[], saving: boolean): string[] {
  const chosen = names.flatMap((name) => (saving && name === 'all' ? PUBLISHED : (GROUPS[name] ?? [name])));
  return NAMES.filter((name) => chosen.includes(name));
}

/** A flag outranks the quick form, which outranks the published settings and the defaults. */
export function settingsOf(
  name: string,
  flags: Partial<Settings>,
  saving: boolean,
  isQuick: boolean,
): Settings {
  const { published, quick } = SUITES[name];
  return {
    ...DEFAULTS,
    ...PAGES[pageOf(name)],
    ...(saving && published),
    ...(isQuick && { ...QUICK, ...quick }),
    ...flags,
  };
}
