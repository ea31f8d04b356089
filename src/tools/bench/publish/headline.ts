/** The README's table. It repeats rows of the store's page, and measures nothing of its own. */
import type { EngineName } from '../engines/engine';
import { markdownTable } from '../harness/markdown';
import { figureText, timesText } from '../report';
import { counted } from '../session';
import type { Run } from './saved-run';

const ROWS: [label: string, suite: string, measure: string][] = [
  ['`get` of an object, default options', 'objects', '`get`'],
  ['bulk load of objects, default options', 'objects', 'load and flush'],
  ['`get`', 'core', '`get`'],
  ['`has`, absent key', 'core', '`has`, absent key'],
  ['bulk load', 'core', 'load and flush'],
  ['one durable write', 'core', 'one durable write'],
  ['a range of 100 keys', 'range', '100 keys with their values'],
  ['start-up: `require`, open and `get`', 'start', '`require`, open and first `get`'],
  ['start-up, up to a first range', 'start', 'the same, then a range of 100'],
  ['the longest stall under heavy writes', 'stall', 'the longest in any run'],
];

export function headline(run: Run): string {
  const lines = ROWS.map(([label, suite, measure]) => {
    const row = run.suites[suite]?.section.rows.find((each) => each.measure === measure);
    if (!row) return [label, 'not in the saved run', '', ''];
    const { figures, unit, ratio } = row;
    const peer = ratio
      ? `${figureText(figures[ratio.to as EngineName], unit)} (${ratio.to})`
      : 'not measured';
    return [label, figureText(figures.riddledb, unit), peer, ratio ? timesText(ratio.value) : ''];
  });
  const all = ROWS.flatMap(([, suite]) => run.suites[suite]?.settings.keys ?? []).sort((a, b) => a - b);
  const sizes = new Set([...all.slice(0, 1), ...all.slice(-1)]);
  return [
    markdownTable([
      [`${[...sizes].map(counted).join(' to ')} keys`, 'RiddleDB', 'best peer', 'speed'],
      ...lines,
    ]),
    '',
    'The peers are lmdb, classic-level and better-sqlite3, each at its best settings and with equal durability. Below 1×,',
    "RiddleDB loses. After the first two rows, values are 100 bytes with `encoding: 'binary'`.",
    'See [all figures](docs/performance/store.md) and [the method](docs/performance/method.md).',
  ].join('\n');
}
