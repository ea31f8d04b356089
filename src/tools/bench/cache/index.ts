/** `npm run bench -- cache`: hit ratios, admission, memory and writes by seeded replay, and speed beside peers. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import { wholeNumber } from '../../cli/arguments';
import { MIB } from '../harness/files';
import { markdownTable, rounded } from '../harness/markdown';
import { runAlone, tasksOf } from '../harness/processes';
import { alternate } from '../harness/statistics';
import { EXPECTED_RULES, replayBareSets, replayMix, replayScans, replayTinyObjects } from './replays';
import type { Setting } from './seeded-cache';
import { SUBJECTS, type Subject } from './speed';
import { PROBING_MODEL, replayMultiStep, replayProbing } from './tables';

interface Settings extends Setting {
  keys: number;
  runs: number;
  windowMs: number;
}

interface Table {
  title: string;
  rows: string[][];
}

const LAYOUTS = ['log', 'sets'] as const;
const percent = (ratio: number): string => `${(100 * ratio).toFixed(1)}%`;

async function scans(settings: Settings): Promise<Table> {
  const maxBytes = 4 * MIB;
  const lru = await replayScans(settings, maxBytes, 'lru');
  const rows = [
    ['cache', 'hit ratio', 'MiB written'],
    ['exact LRU', percent(lru.hitRatio), ''],
  ];
  for (const layout of LAYOUTS) {
    for (const admission of ['auto', 'always'] as const) {
      const { hitRatio, bytesWritten } = await replayScans(settings, maxBytes, { layout, admission });
      rows.push([`'${layout}', '${admission}'`, percent(hitRatio), rounded(bytesWritten / MIB)]);
    }
  }
  return { title: 'Zipf 0.99 with a third of the requests one-off scans: 4 MiB, 100-byte objects', rows };
}

async function admission(settings: Settings): Promise<Table> {
  const rows = [['cache', 'misses', 'bytes written', 'cost', ...Object.keys(EXPECTED_RULES)]];
  for (const layout of LAYOUTS) {
    for (const rule of ['auto', 'always', 'on-miss', 'second-miss', 'never'] as const) {
      const { misses, bytesWritten, cost, rules } = await replayMix(settings, 2 * MIB, layout, rule);
      const chosen = Object.values(rules).map((name) => (rule === 'auto' ? name : ''));
      rows.push([
        `'${layout}', '${rule}'`,
        misses.toFixed(2),
        rounded(bytesWritten),
        cost.toFixed(2),
        ...chosen,
      ]);
    }
  }
  return { title: 'Four kinds of traffic at once, for each round of six reads: 2 MiB', rows };
}

async function tiny(settings: Settings): Promise<Table> {
  const maxBytes = 64 * MIB;
  const { entries, indexBits, allBits, bytesPerObject } = await replayTinyObjects(settings, maxBytes);
  const rows = [
    ['figure', 'value'],
    ['objects held', rounded(entries)],
    ['bits an object: filters, hit bits and log index', rounded(indexBits)],
    ["bits an object, with 'auto'", rounded(allBits)],
    ['bytes written for each object admitted', rounded(bytesPerObject)],
    ['the same with no log in front', rounded(await replayBareSets(settings, maxBytes))],
  ];
  return { title: "'sets' with 100-byte objects: 64 MiB", rows };
}

function tables({ seed }: Settings): Table {
  const { multiStep, exact } = replayMultiStep(seed, 5_000_000);
  const rows = [
    ['table', 'hit ratio', 'compared with', 'which hits'],
    ['multi-step LRU, Zipf 0.99', percent(multiStep), 'exact LRU', percent(exact)],
    ...PROBING_MODEL.map(({ load, hitRate }) => [
      `probing table, ${load} keys a slot`,
      percent(replayProbing(seed, load)),
      "its paper's model",
      percent(hitRate),
    ]),
  ];
  return { title: 'The tables in memory', rows };
}

async function speed({ directory, keys, runs, windowMs }: Settings): Promise<Table> {
  const task = tasksOf<typeof import('./speed')>('cache/speed');
  const subjects = Object.keys(SUBJECTS) as Subject[];
  const figures = await alternate(subjects, runs, async (subject) => {
    const folder = mkdtempSync(join(directory, `${subject}-`));
    try {
      return await runAlone(task('timeCalls', { subject, path: join(folder, 'data'), keys, windowMs }));
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  });
  const calls = {
    uniformHit: 'hit, uniform',
    zipfHit: 'hit, Zipf',
    newKey: 'set, new key',
    overwrite: 'set, cached key',
  };
  const cell = (subject: Subject, call: string): string => {
    const ratio = figures.sqlite[call] / figures[subject][call];
    return `${rounded(figures[subject][call] / 1000)} (${ratio.toFixed(ratio < 1 ? 2 : 1)}x)`;
  };
  const rows = subjects.map((subject) => [
    SUBJECTS[subject],
    ...Object.keys(calls).map((call) => cell(subject, call)),
  ]);
  return {
    title: `Microseconds a call, and speed relative to Keyv on SQLite: ${rounded(keys)} keys, medians of ${runs}`,
    rows: [['cache', ...Object.values(calls)], ...rows],
  };
}

const PARTS = { scans, admission, tiny, tables, speed };

export async function runCache(args: string[]): Promise<void> {
  const options = new Command('npm run bench -- cache')
    .addOption(new Option('--only <parts...>', 'what to run').choices(Object.keys(PARTS)))
    .option('--seed <n>', 'of the replays', wholeNumber(0, 1000), 1)
    .option('--keys <count>', 'keys in the speed part', wholeNumber(1000, 10_000_000), 100_000)
    .option('--runs <count>', 'runs of the speed part', wholeNumber(1, 99), 3)
    .option('--window-ms <ms>', 'how long a loop is timed', wholeNumber(1, 60_000), 400)
    .option('--directory <path>', 'where the caches go', tmpdir())
    .option('--json', 'print JSON')
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
    .parse(args, { from: 'user' })
    .opts<Settings & { only?: (keyof typeof PARTS)[]; json?: true }>();
  const directory = mkdtempSync(join(options.directory, 'riddledb-bench-'));
  const results: Record<string, Table> = {};
  try {
    for (const name of options.only ?? (Object.keys(PARTS) as (keyof typeof PARTS)[])) {
      const table = await PARTS[name]({ ...options, directory });
      results[name] = table;
      if (!options.json) console.log(`${table.title}\n\n${markdownTable(table.rows)}\n`);
    }
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
  if (options.json) console.log(JSON.stringify(results));
}
