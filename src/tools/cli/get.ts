import type { Command } from 'commander';
import { examples } from './arguments';
import { answerNo } from './exit-status';
import { findLookalike, type KeyType, keyTypeOption, parseKey, quoteKey } from './keys';
import { print } from './output';
import { existingKeyspace, type KeyspaceFlag, keyspaceOption, readValue, withStore } from './store-access';
import { stringifyTagged } from './tagged-json';

interface GetFlags extends KeyspaceFlag {
  keyType?: KeyType;
  json?: boolean;
}

async function get(directory: string, keyText: string, flags: GetFlags): Promise<void> {
  const key = parseKey(keyText, flags.keyType);
  const value = await withStore(directory, { readOnly: true }, (store) => {
    const keyspace = existingKeyspace(store, flags.keyspace);
    const exact = readValue(keyspace, key);
    if (exact !== undefined || flags.keyType !== undefined) return exact;
    const lookalike = findLookalike(keyText, (other) => keyspace.has(other));
    return lookalike && readValue(keyspace, lookalike.key);
  });
  if (value === undefined) answerNo(`Not found: ${quoteKey(key)}`);
  else if (!flags.json && typeof value === 'string') print(value);
  else if (!flags.json && value instanceof Uint8Array && !process.stdout.isTTY) process.stdout.write(value);
  else print(stringifyTagged(value));
}

export function registerGet(program: Command): void {
  program
    .command('get')
    .summary('print the value of a key')
    .description(
      'Print the value of a key: text as it is, bytes as they are (as JSON on a terminal), all else as JSON.',
    )
    .argument('<dir>', 'the store')
    .argument('<key>')
    .addOption(keyspaceOption())
    .addOption(
      keyTypeOption('how to read the key (default: a string, or else a number, array or bytes spelt so)'),
    )
    .option('--json', 'print any value as JSON')
    .addHelpText(
      'after',
      examples('get ./data ada', `get ./data '["user",7]' --key-type json`, 'get ./data logo > logo.png'),
    )
    .action(get);
}
