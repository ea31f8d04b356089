import type { Command } from 'commander';
import { examples } from './arguments';
import { answerNo } from './exit-status';
import { findLookalike, type KeyType, keyTypeOption, parseKey, quoteKey } from './keys';
import { printJson } from './output';
import { existingKeyspace, type KeyspaceFlag, keyspaceOption, requireStore, withStore } from './store-access';

interface DeleteFlags extends KeyspaceFlag {
  keyType?: KeyType;
  json?: boolean;
}

async function remove(directory: string, keyText: string, flags: DeleteFlags): Promise<void> {
  const key = parseKey(keyText, flags.keyType);
  requireStore(directory);
  const { deleted, lookalike } = await withStore(directory, {}, (store) => {
    const keyspace = existingKeyspace(store, flags.keyspace);
    if (keyspace.delete(key)) return { deleted: true };
    return { deleted: false, lookalike: findLookalike(keyText, (other) => keyspace.has(other)) };
  });
  // Unlike `get`, this never guesses: run twice, it would delete a second key.
  const hint = lookalike ? `. To delete ${quoteKey(lookalike.key)}, give --key-type ${lookalike.type}.` : '';
  if (!deleted) answerNo(`Not found: ${quoteKey(key)}${hint}`);
  if (flags.json) printJson({ deleted });
}

export function registerDelete(program: Command): void {
  program
    .command('delete')
    .summary('delete a key')
    .description('Delete a key. The exit status is 1 if it was not there.')
    .argument('<dir>', 'the store')
    .argument('<key>')
    .addOption(keyspaceOption())
    .addOption(keyTypeOption())
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('delete ./data ada', 'delete ./data 7 --key-type number --keyspace users'))
    .action(remove);
}
