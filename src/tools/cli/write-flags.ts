import { type Command, Option } from 'commander';
import type { EncodingName } from '../../engine/types';
import { INDEX_NAMES, type IndexName } from '../../index/hash-index';
import { durationMs } from './arguments';
import { type KeyspaceFlag, keyspaceOption } from './store-access';

export const ENCODING_NAMES: readonly EncodingName[] = ['msgpack', 'json', 'string', 'binary'];

/** The flags of the commands that store values. */
export interface WriteFlags extends KeyspaceFlag {
  valueEncoding?: EncodingName;
  index?: IndexName;
  compression?: boolean;
  ttl?: number;
}

export function addWriteFlags(command: Command): Command {
  const encoding = new Option(
    '--value-encoding <name>',
    'encoding of a new store or keyspace (default: msgpack)',
  );
  const index = new Option('--index <name>', 'index to use (default: the present one, or sphinx)');
  return command
    .addOption(keyspaceOption('write to this keyspace, creating it if need be'))
    .option('--ttl <time>', 'expire after this long, such as 30s, 10m, 12h or 7d', durationMs)
    .addOption(encoding.choices(ENCODING_NAMES))
    .addOption(index.choices(INDEX_NAMES))
    .option('--compression', 'compress the values where that makes them smaller');
}
