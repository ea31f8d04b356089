/** `npm run bench -- join`: SPAR-HT against DuckDB and against the persistent hash tables. */
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import { wholeNumber } from '../../cli/arguments';
import { markdownTable } from '../harness/markdown';
import { runAlone, tasksOf } from '../harness/processes';
import { alternate, type Figures } from '../harness/statistics';
import { writeCustomers, writeOrders } from './csv-data';
import type { Probes } from './keys';
import type { Trial } from './trials';

type Trials = typeof import('./trials');
type Entry = [name: keyof Trials, settings?: Partial<Trial>];

interface Bench {
  directory: string;
  threads: number;
  runs: number;
  /** The share of the full sizes to use. */
  scale: number;
}

const task = tasksOf<Trials>('join/trials');

function runTrial(bench: Bench, [name, settings]: Entry): Promise<Figures> {
  const { directory, threads, scale } = bench;
  const sizes = { rows: Math.ceil(10e6 * scale), probeRows: Math.ceil(26e6 * scale) };
  return runAlone(task(name, { directory, threads, ...sizes, ...settings }));
}

/** The median figures of each entry. All runs must give the same `answer`. */
async function race(bench: Bench, entries: Entry[], answer: string, tidy?: () => void): Promise<Figures[]> {
  const answers = new Set<number>();
  const results = await alternate(Object.keys(entries), bench.runs, async (place) => {
    const figures = await runTrial(bench, entries[Number(place)]);
    answers.add(figures[answer]);
    tidy?.();
    return figures;
  });
  if (answers.size !== 1) throw new Error(`The runs disagree on ${answer}: ${[...answers].join(', ')}.`);
  return Object.values(results);
}

function printTable(title: string, header: string[], rows: string[][]): void {
  console.log(`\n${title}\n\n${markdownTable([header, ...rows])}`);
}

const ms = (value: number): string => `${Math.round(value).toLocaleString('en-US')} ms`;
const mib = (bytes: number): string => `${Math.round(bytes / 2 ** 20)} MiB`;
const against = (own: number, peer: number): string => `${ms(own)} (${(peer / own).toFixed(1)}x)`;

function remove(bench: Bench, ...names: string[]): void {
  for (const name of names) rmSync(join(bench.directory, name), { recursive: true, force: true });
}

async function counts(bench: Bench, probes: Probes): Promise<void> {
  const entries: Entry[] = [
    ['buildAndCount', { probes }],
    ['countSaved', { probes }],
    ['countDuck', { probes }],
  ];
  const [built, saved, duck] = await race(bench, entries, 'pairs');
  const rows = Math.ceil(10e6 * bench.scale);
  printTable(
    `Count, ${probes === 'zipf' ? 'Zipf probes' : `${probes}% matching`}: ${duck.pairs} pairs`,
    ['DuckDB', 'open and count', 'count again', 'build and count', 'build alone', 'bytes a row'],
    [
      [
        ms(duck.ms),
        against(saved.firstMs, duck.ms),
        against(saved.againMs, duck.ms),
        against(built.totalMs, duck.ms),
        ms(built.buildMs),
        (built.diskBytes / rows).toFixed(2),
      ],
    ],
  );
  remove(bench, 'keys');
}

async function csv(bench: Bench): Promise<void> {
  const customers = Math.ceil(1e6 * bench.scale);
  writeCustomers(join(bench.directory, 'customers.csv'), customers);
  writeOrders(join(bench.directory, 'orders.csv'), 10 * customers, customers);
  const tidy = (): void => remove(bench, 'out.csv');
  const first = await runTrial(bench, ['csvRiddle']);
  tidy();
  await runTrial(bench, ['saveDuck']);
  const entries: Entry[] = [['csvRiddle'], ['csvDuck', { right: 'csv' }], ['csvDuck', { right: 'database' }]];
  const results = [first, ...(await race(bench, entries, 'outputBytes', tidy))];
  const names = [
    'RiddleDB, building the index (one run)',
    'RiddleDB, saved index',
    'DuckDB, RIGHT as CSV',
    'DuckDB, RIGHT in its own file',
  ];
  const best = Math.min(results[2].ms, results[3].ms);
  printTable(
    `CSV to CSV: ${mib(statSync(join(bench.directory, 'orders.csv')).size)} in, ${mib(first.outputBytes)} out`,
    ['', 'time', 'peak memory'],
    results.map((result, place) => [names[place], against(result.ms, best), mib(result.peakBytes)]),
  );
}

async function tables(bench: Bench): Promise<void> {
  const kinds = ['spar', 'dash', 'cceh', 'level'] as const;
  const results = await race(
    bench,
    kinds.map((kind) => ['table', { kind }]),
    'pairs',
    () => remove(bench, ...kinds),
  );
  const rows = Math.ceil(10e6 * bench.scale);
  printTable(
    'The same counts on each table, on one thread and the pmem medium',
    ['', 'build', '20% matching', '100% matching', 'Zipf', 'bytes a row'],
    results.map((result, place) => [
      kinds[place],
      ...['buildMs', '20', '100', 'zipf'].map((name) => ms(result[name])),
      (result.diskBytes / rows).toFixed(1),
    ]),
  );
}

async function parsers(bench: Bench): Promise<void> {
  const path = join(bench.directory, 'customers.csv');
  writeCustomers(path, Math.ceil(1e6 * bench.scale));
  const names = ['riddledb', 'papaparse', 'csv-parse'] as const;
  const results = await race(
    bench,
    names.map((parser) => ['parse', { parser }]),
    'cellBytes',
  );
  const rate = (result: Figures): string => `${Math.round(statSync(path).size / 1000 / result.ms)} MB/s`;
  printTable('Splitting CSV into cells, on one thread', [...names], [results.map(rate)]);
}

const WORKLOADS: Record<string, (bench: Bench) => Promise<void>> = {
  'count-20': (bench) => counts(bench, 20),
  'count-100': (bench) => counts(bench, 100),
  zipf: (bench) => counts(bench, 'zipf'),
  csv,
  tables,
  parsers,
};

export async function runJoin(args: string[]): Promise<void> {
  const flags = new Command('npm run bench -- join')
    .addOption(new Option('--only <workloads...>', 'run just these').choices(Object.keys(WORKLOADS)))
    .option('--runs <n>', 'runs of each measurement', wholeNumber(1), 3)
    .option('--threads <n>', 'threads for RiddleDB and for DuckDB', wholeNumber(1, 256), 2)
    .option('--percent <n>', 'size of the tables, in percent of the full one', wholeNumber(1, 1000), 100)
    .parse(args, { from: 'user' })
    .opts();
  const directory = mkdtempSync(join(tmpdir(), 'riddledb-bench-join-'));
  const bench = { directory, threads: flags.threads, runs: flags.runs, scale: flags.percent / 100 };
  try {
    console.log(
      `Node ${process.versions.node}, ${bench.threads} threads, medians of ${bench.runs}. In brackets: times as fast as DuckDB.`,
    );
    for (const name of flags.only ?? Object.keys(WORKLOADS)) await WORKLOADS[name](bench);
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}
