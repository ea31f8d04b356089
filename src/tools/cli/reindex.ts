import { Argument, type Command } from 'commander';
import { INDEX_NAMES, type IndexName } from '../../index/hash-index';
import { examples } from './arguments';
import { counted, formatBytes, print, printJson } from './output';
import { requireStore, withStore } from './store-access';

async function reindex(directory: string, index: IndexName, flags: { json?: boolean }): Promise<void> {
  requireStore(directory);
  const { keys, indexBytes } = await withStore(directory, { index }, (store) => store.stats());
  if (flags.json) printJson({ index, keys, indexBytes });
  else print(`${directory} uses ${index}: ${formatBytes(indexBytes)} for ${counted(keys, 'key')}.`);
}

export function registerReindex(program: Command): void {
  program
    .command('reindex')
    .summary('change the index of a store')
    .description(
      'Change the index of a store, by building the new one from the log. Nothing else may have it open.',
    )
    .argument('<dir>', 'the store')
    .addArgument(new Argument('<index>', 'the new index').choices(INDEX_NAMES))
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('reindex ./data turbohash'))
    .action(reindex);
}
