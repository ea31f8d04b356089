import { markdownTable, rounded } from '../harness/markdown';
import type { Figures } from '../harness/statistics';

/** The figures of each index or store. */
export type Results = Record<string, Figures>;

/** A heading, and the figure under it. */
type Column = [string, string];

const CHANGES = ['insert', 'update', 'delete'];
const LOOKUPS_AND_CHANGES = ['hit', 'miss', ...CHANGES];

function each(names: readonly string[], suffix: string): Column[] {
  return names.map((name) => [name, name + suffix]);
}

const SECTIONS: [string, Column[]][] = [
  ['Nanoseconds an operation', [...each(LOOKUPS_AND_CHANGES, 'Ns'), ['hit without log', 'bareHitNs']]],
  [
    'Tail latency in microseconds',
    ['hit', 'insert'].flatMap((name): Column[] => [
      [`${name} 99%`, `${name}P99Us`],
      [`${name} 99.9%`, `${name}P999Us`],
      [`${name} worst`, `${name}MaxUs`],
    ]),
  ],
  [
    'Space',
    [
      ['bytes a key', 'meanBytes'],
      ['at worst', 'mostBytes'],
      ['mean load %', 'meanLoadPercent'],
      ['peak load %', 'peakLoadPercent'],
    ],
  ],
  ['Log reads an operation', each(LOOKUPS_AND_CHANGES, 'Reads')],
  ['Cache lines flushed an operation', each(CHANGES, 'Lines')],
  ['Fences an operation', each(CHANGES, 'Fences')],
  ['256-byte blocks written an operation', each(CHANGES, 'Blocks')],
  ['Buckets probed for an absent key', [['at 80% load', 'pathAt80']]],
  [
    'Whole stores',
    [
      ['get, ns', 'getNs'],
      ['times lmdb', 'timesLmdb'],
      ['load, ns a key', 'loadNs'],
      ['open, ms', 'openMs'],
      ['open after a kill, ms', 'recoverMs'],
    ],
  ],
];

function verdict(what: string, ratio: number, target: number): string[] {
  if (Number.isNaN(ratio)) return [];
  return [`${what}: ${ratio.toFixed(2)} times (target ${target}: ${ratio >= target ? 'met' : 'missed'})`];
}

/** Everything that was measured, as Markdown. */
export function formatResults(results: Results): string {
  const sections = SECTIONS.flatMap(([title, columns]) => {
    const rows = Object.entries(results)
      .filter(([, figures]) => columns[0][1] in figures)
      .map(([name, figures]) => [name, ...columns.map(([, figure]) => rounded(figures[figure]))]);
    const head = ['', ...columns.map(([heading]) => heading)];
    return rows.length > 0 ? [`${title}\n\n${markdownTable([head, ...rows])}`] : [];
  });
  const verdicts = [
    ...verdict('Sphinx hits against DHT', results.dht.hitNs / results.sphinx.hitNs, 2),
    ...verdict('The same without the log', results.dht.bareHitNs / results.sphinx.bareHitNs, 2),
    ...verdict('Sphinx misses against DHT', results.dht.missNs / results.sphinx.missNs, 2),
    ...['turbohash', 'dash', 'cceh', 'level'].flatMap((name) =>
      verdict(`Gets on ${name} against lmdb`, Number(results[name].timesLmdb), name === 'turbohash' ? 3 : 2),
    ),
  ];
  return `${[...sections, verdicts.join('\n')].join('\n\n')}\n`;
}
