import { InvalidArgumentError, Option } from 'commander';
import type { Key, Keyspace, OpenOptions, Reader, Snapshot, Store } from '../../engine/types';
import { invalidArgument, RiddleError } from '../../errors/riddle-error';
import { quoteKey } from './keys';

export interface KeyspaceFlag {
  keyspace?: string;
}

/** The engine, which only a command that runs needs to load. */
export function engine(): typeof import('../../engine/index') {
  return require('../../engine/index');
}

export function keyspaceOption(description = 'use this keyspace, not the default one'): Option {
  return new Option('-k, --keyspace <name>', description).argParser((name) => {
    if (name === '') throw new InvalidArgumentError('A keyspace has a name that is not empty.');
    return name;
  });
}

/** Opens a store, runs `work` and closes the store, which makes its writes durable. */
export async function withStore<T>(
  directory: string,
  options: OpenOptions,
  work: (store: Store) => T | Promise<T>,
): Promise<T> {
  const store = engine().open(directory, options);
  let result: T;
  try {
    result = await work(store);
  } catch (error) {
    // The first failure is the one to report.
    await store.close().catch(() => {});
    throw error;
  }
  await store.close();
  return result;
}

/** Throws unless there is a store, for the commands that write but must not create one. */
export function requireStore(directory: string): void {
  if (engine().isStore(directory)) return;
  const message = `There is no store at ${directory}. Check the path, or create one with "riddledb put" or "riddledb import".`;
  throw new RiddleError('RIDDLE_NOT_A_STORE', message);
}

/** The keyspace of that name, which must exist, or else the default one. */
export function existingKeyspace(root: Keyspace, name: string | undefined): Keyspace;
export function existingKeyspace(root: Snapshot, name: string | undefined): Snapshot;
export function existingKeyspace(root: Keyspace | Snapshot, name: string | undefined): Reader {
  if (name === undefined) return root;
  const names = root.keyspaces();
  if (names.includes(name)) return (root as Snapshot).keyspace(name);
  const shown = names.slice(0, 20).map(quoteKey).join(', ') + (names.length > 20 ? ', ...' : '');
  throw invalidArgument(
    `There is no keyspace ${quoteKey(name)}. The store has ${shown || 'only the default one'}.`,
  );
}

/** The value of a key. The command line has no custom codec, so such a value is its bytes. */
export function readValue(reader: Reader, key: Key): unknown {
  return reader.encoding === 'custom' ? reader.getBytes(key) : reader.get(key);
}
