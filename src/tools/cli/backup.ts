import type { Command } from 'commander';
import { examples } from './arguments';
import { counted, formatBytes, print, printJson } from './output';
import { withProgress } from './progress';
import { withStore } from './store-access';

async function backup(directory: string, to: string, flags: { json?: boolean }): Promise<void> {
  await withStore(directory, { readOnly: true }, (store) =>
    withProgress('Copying', ({ update }) => store.backup(to, { onProgress: update })),
  );
  // The original may have moved on. Asking the copy also shows that it opens.
  const { keys, diskBytes } = await withStore(to, { readOnly: true }, (copy) => copy.stats());
  if (flags.json) printJson({ keys, diskBytes });
  else print(`Copied ${counted(keys, 'key')} to ${to} (${formatBytes(diskBytes)}).`);
}

export function registerBackup(program: Command): void {
  program
    .command('backup')
    .summary('copy a store as of one moment')
    .description(
      'Copy a store as of one moment. It may be in use. The copy is a store: to restore, open or move it.',
    )
    .argument('<dir>', 'the store')
    .argument('<to>', 'a new or empty directory')
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('backup ./data ./backups/monday'))
    .action(backup);
}
