import { OpenStore } from '../../engine/store';
import type { Key, Reader } from '../../engine/types';

/** The name of a keyspace, or `null` for the store's own. */
export type SpaceName = string | null;

export interface Entry {
  readonly space: SpaceName;
  readonly key: Key;
  /** The encoded value, a character for each byte. */
  readonly bytes: string;
  readonly expiresAt: number;
}

/** All that a store holds, by `idOf`. A keyspace with no keys leaves no trace in it. */
export type State = Map<string, Entry>;

/** A store or a snapshot. */
export interface Source extends Reader {
  keyspace(name: string): Reader;
  keyspaces(): string[];
}

/** A store did what it must not. */
export class Violation extends Error {}

/** A text for each key of each keyspace, fit for a message. */
export function idOf(space: SpaceName, key: Key): string {
  const name = key instanceof Uint8Array ? `0x${Buffer.from(key).toString('hex')}` : showKey(key);
  return space === null ? name : `${name} in ${JSON.stringify(space)}`;
}

function showKey(key: Exclude<Key, Uint8Array>): string {
  if (typeof key === 'object') return `[${key.map(showKey).join(', ')}]`;
  return typeof key === 'number' ? String(key) : JSON.stringify(key);
}

function readSpace(state: State, space: SpaceName, reader: Reader): void {
  const before = state.size;
  for (const key of reader.keys()) {
    const id = idOf(space, key);
    const bytes = reader.getBytes(key)?.toString('latin1');
    if (bytes === undefined) throw new Violation(`The key ${id} is listed, but cannot be found.`);
    if (state.has(id)) throw new Violation(`The key ${id} is listed twice.`);
    state.set(id, { space, key, bytes, expiresAt: reader.expiresAt(key) as number });
  }
  const { size } = reader;
  if (size !== state.size - before) {
    throw new Violation(`The size is ${size}, but ${state.size - before} keys are listed.`);
  }
}

/** Reads every key, and checks on the way that listing, lookup and `size` agree. */
export function readState(source: Source): State {
  const state: State = new Map();
  readSpace(state, null, source);
  for (const name of source.keyspaces()) readSpace(state, name, source.keyspace(name));
  return state;
}

/**
 * `readState` after a writer's death. A read that meets its half-made change to a table takes the lock over, and so may
 * publish its commit in the middle of the walk. Then that walk spans two states, and only the next one counts.
 */
export function readStateAfterDeath(source: Source): State {
  const logEnd = (): number | undefined => OpenStore.handleOf(source)?.view().base().log.head.end;
  const before = logEnd();
  try {
    const state = readState(source);
    if (logEnd() === before) return state;
  } catch (error) {
    if (!(error instanceof Violation) || logEnd() === before) throw error;
  }
  return readState(source);
}

export function sameEntry(a: Entry | undefined, b: Entry | undefined): boolean {
  return a?.bytes === b?.bytes && a?.expiresAt === b?.expiresAt;
}

function showEntry(entry: Entry | undefined): string {
  if (!entry) return 'absent';
  const start = JSON.stringify(entry.bytes.slice(0, 24)).replace(/[^ -~]/g, '?');
  const expiry = Number.isFinite(entry.expiresAt) ? `, expiring at ${entry.expiresAt}` : '';
  return `${start} (${entry.bytes.length} bytes${expiry})`;
}

/** An entry as a read at `nowMs` sees it. */
export function visible(entry: Entry | undefined, nowMs: number): Entry | undefined {
  return entry && entry.expiresAt > nowMs ? entry : undefined;
}

/** The keys on which a store's state differs from the expected one. */
export function differingIds(actual: State, expected: State, nowMs: number): Set<string> {
  const ids = new Set<string>();
  for (const [id, entry] of expected) if (!sameEntry(actual.get(id), visible(entry, nowMs))) ids.add(id);
  for (const id of actual.keys()) if (!expected.has(id)) ids.add(id);
  return ids;
}

/** The first few differences in words, or `undefined` if there are none. */
export function describeDifference(actual: State, expected: State, nowMs: number): string | undefined {
  const ids = [...differingIds(actual, expected, nowMs)];
  if (ids.length === 0) return undefined;
  const describe = (id: string): string =>
    `${id} is ${showEntry(actual.get(id))} and should be ${showEntry(visible(expected.get(id), nowMs))}`;
  return (
    ids.slice(0, 3).map(describe).join('; ') + (ids.length > 3 ? `; and ${ids.length - 3} more differ` : '')
  );
}
