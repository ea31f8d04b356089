import type { Command } from 'commander';
import type { RepairReport } from '../../engine/index';
import { examples } from './arguments';
import { quoteKey } from './keys';
import { counted, formatBytes, printJson, printLines } from './output';
import { withProgress } from './progress';
import { engine } from './store-access';
import { toTagged } from './tagged-json';

const STALE_KEYS_SHOWN = 20;

function* describe(report: RepairReport, to: string): Generator<string> {
  const { keys, lost, stale, staleCount, notes } = report;
  yield `Saved ${counted(keys, 'key')} to ${to}.${lost.length === 0 && staleCount === 0 ? ' No record was lost.' : ''}`;
  for (const { file, offset, bytes, message } of lost) {
    yield `Lost ${formatBytes(bytes)} of ${file} at offset ${offset}: ${message}`;
  }
  if (staleCount > 0)
    yield `${counted(staleCount, 'key')} may be stale, if a later write or delete was lost:`;
  const shown = stale.slice(0, STALE_KEYS_SHOWN);
  for (const { keyspace, key } of shown) {
    yield `  ${quoteKey(key)}${keyspace === undefined ? '' : ` in keyspace ${quoteKey(keyspace)}`}`;
  }
  if (staleCount > shown.length)
    yield `  and ${staleCount - shown.length} more (--json lists the first ${stale.length})`;
  yield* notes;
}

async function repair(directory: string, to: string, flags: { json?: boolean }): Promise<void> {
  const report = await withProgress('Repairing', ({ update }) =>
    engine().repair(directory, to, { onProgress: update }),
  );
  if (!flags.json) return printLines(describe(report, to));
  printJson({ ...report, stale: report.stale.map((entry) => ({ ...entry, key: toTagged(entry.key) })) });
}

export function registerRepair(program: Command): void {
  program
    .command('repair')
    .summary('save what is left of a damaged store')
    .description('Copy all that can be saved to a new store, and report what was lost or may be stale.')
    .argument('<dir>', 'the damaged store, which is not changed')
    .argument('<to>', 'a new or empty directory')
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('repair ./data ./data-repaired'))
    .action(repair);
}
