import { type Command, Option } from 'commander';
import type { Key, RangeOptions, Reader } from '../../engine/types';
import { invalidArgument } from '../../errors/riddle-error';
import { examples, wholeNumber } from './arguments';
import { formatField, formatKey, type KeyType, keyTypeOption, parseKey } from './keys';
import { printLines } from './output';
import { existingKeyspace, type KeyspaceFlag, keyspaceOption, readValue, withStore } from './store-access';
import { toTagged } from './tagged-json';

const BOUNDS = ['prefix', 'gt', 'gte', 'lt', 'lte'] as const;

interface ListFlags extends KeyspaceFlag, Partial<Record<(typeof BOUNDS)[number], string>> {
  keyType?: KeyType;
  reverse?: boolean;
  limit?: number;
  unordered?: boolean;
  values?: boolean;
  json?: boolean;
}

function rangeOf(flags: ListFlags): RangeOptions {
  const bounds = BOUNDS.flatMap((name) =>
    flags[name] === undefined ? [] : [[name, parseKey(flags[name], flags.keyType)]],
  );
  const range = { ...Object.fromEntries(bounds), reverse: flags.reverse };
  if (typeof range.prefix === 'number') throw invalidArgument('A number has no prefix. Use --gte and --lt.');
  return range;
}

function* lines(reader: Reader, keys: Iterable<Key>, flags: ListFlags): Generator<string> {
  let left = flags.limit ?? Number.POSITIVE_INFINITY;
  for (const key of keys) {
    if (left-- === 0) return;
    if (flags.json) {
      const expiresAt = reader.expiresAt(key);
      const expiry = Number.isFinite(expiresAt) ? { expiresAt } : undefined;
      yield JSON.stringify({ key: toTagged(key), value: toTagged(readValue(reader, key)), ...expiry });
    } else {
      yield formatKey(key, flags.keyType) + (flags.values ? `\t${formatField(readValue(reader, key))}` : '');
    }
  }
}

async function list(directory: string, flags: ListFlags): Promise<void> {
  const range = rangeOf(flags);
  await withStore(directory, { readOnly: true }, (store) => {
    const reader = existingKeyspace(store.snapshot(), flags.keyspace);
    return printLines(lines(reader, flags.unordered ? reader.keys() : reader.rangeKeys(range), flags));
  });
}

export function registerList(program: Command): void {
  program
    .command('list')
    .summary('list keys in order, all or a range')
    .description('List keys in order, one a line, as of one moment.')
    .argument('<dir>', 'the store')
    .addOption(keyspaceOption())
    .option('--values', 'add a tab and the value to each line')
    .option('--prefix <key>', 'only keys that start with this')
    .option('--gt <key>', 'only keys after this')
    .option('--gte <key>', 'only keys from this on')
    .option('--lt <key>', 'only keys before this')
    .option('--lte <key>', 'only keys up to this')
    .option('--reverse', 'last key first')
    .option('-n, --limit <count>', 'at most this many', wholeNumber(0))
    .addOption(
      new Option('--unordered', 'skip sorting, to start at once on a large store').conflicts([
        ...BOUNDS,
        'reverse',
      ]),
    )
    .addOption(keyTypeOption('how to read the bounds and print the keys (default: string)'))
    .option('--json', 'print JSON Lines of key, value and expiresAt')
    .addHelpText(
      'after',
      examples(
        'list ./data --prefix user: --values',
        'list ./data --gte 100 --lt 200 --key-type number',
        'list ./data --reverse --limit 10 --json',
      ),
    )
    .action(list);
}
