import type { BatchOperation, Keyspace, Store } from '../../../engine/types';
import { applyChanges, type Changes } from '../ledger';
import {
  describeDifference,
  idOf,
  readState,
  type SpaceName,
  type State,
  Violation,
  visible,
} from '../state';
import type { Action, Write } from './program';

export const SPACES: readonly SpaceName[] = [null, 'a', 'b'];
export type Writing = Extract<Action, { op: Write['op'] | 'batch' | 'transaction' }>;

const UNDO = new Error('undo');

export function keyOf(key: number): string {
  return `k${String(key).padStart(3, '0')}`;
}

/** Keyspaces are opened where they are used, so that creating one is crashed and undone like any write. */
export function spaceOf(db: Store<string>, space: SpaceName, compression: boolean): Keyspace<string> {
  return space === null ? db : db.keyspace(space, { encoding: 'string', compression });
}

/** One commit: what the model expects of it, worked out without the engine, and how to make it. */
export class PlannedCommit {
  readonly changes: Changes = new Map();

  constructor(
    private readonly action: Writing,
    private readonly before: State,
    /** Makes its values differ from all others. */
    private readonly serial: number,
    private readonly nowMs: number,
    private readonly compression: boolean,
  ) {
    if (action.op === 'transaction' && action.abort) return;
    this.writes().forEach((write, i) => {
      this.model(write, i);
    });
  }

  /** Whether the commit must write to the log. */
  get isEffective(): boolean {
    return [...this.changes].some(([id, entry]) => entry ?? visible(this.before.get(id), this.nowMs));
  }

  run(db: Store<string>): void {
    const { action } = this;
    if (action.op === 'transaction') this.transact(db, action);
    else if (action.op === 'batch') this.batch(db);
    else {
      const found = this.write(db, action, 0);
      const expected = visible(this.before.get([...this.changes.keys()][0]), this.nowMs) !== undefined;
      if (action.op === 'delete' && found !== expected) throw new Violation(`delete returned ${found}.`);
    }
  }

  private writes(): Write[] {
    const { action } = this;
    if (action.op === 'transaction') return action.writes;
    if (action.op !== 'batch') return [action];
    return action.writes
      .filter(({ op }) => op !== 'clear')
      .map((write) => ({ ...write, space: action.writes[0].space }));
  }

  private valueOf(bytes: number, position: number): string {
    return ''.padEnd(bytes, `${this.serial}.${position};`);
  }

  private model(write: Write, position: number): void {
    const space = SPACES[write.space];
    if (write.op === 'clear') {
      for (const [id, entry] of [...this.before, ...this.changes]) {
        if (entry?.space === space) this.changes.set(id, undefined);
      }
    } else if (write.op === 'delete') {
      this.changes.set(idOf(space, keyOf(write.key)), undefined);
    } else {
      const key = keyOf(write.key);
      const expiresAt = write.ttl > 0 ? this.nowMs + write.ttl : Number.POSITIVE_INFINITY;
      this.changes.set(idOf(space, key), {
        space,
        key,
        bytes: this.valueOf(write.bytes, position),
        expiresAt,
      });
    }
  }

  private write(db: Store<string>, write: Write, position: number): unknown {
    const space = spaceOf(db, SPACES[write.space], this.compression);
    if (write.op === 'clear') return write.drop && space !== db ? space.drop() : space.clear();
    if (write.op === 'delete') return space.delete(keyOf(write.key));
    return space.put(keyOf(write.key), this.valueOf(write.bytes, position), { ttl: write.ttl || undefined });
  }

  private batch(db: Store<string>): void {
    const writes = this.writes() as Exclude<Write, { op: 'clear' }>[];
    const operations = writes.map((write, i): BatchOperation<string> => {
      const key = keyOf(write.key);
      if (write.op === 'delete') return { type: 'delete', key };
      return { type: 'put', key, value: this.valueOf(write.bytes, i), ttl: write.ttl || undefined };
    });
    spaceOf(db, SPACES[writes[0]?.space ?? 0], this.compression).batch(operations);
  }

  private transact(
    db: Store<string>,
    { writes, undone, abort }: Extract<Action, { op: 'transaction' }>,
  ): void {
    const transaction = (some: Write[], undo: boolean, then?: () => void): void => {
      try {
        db.transaction(() => {
          for (const [i, write] of some.entries()) this.write(db, write, then ? i : -1);
          then?.();
          if (undo) throw UNDO;
        });
      } catch (error) {
        if (error !== UNDO) throw error;
      }
    };
    transaction(writes, abort, () => {
      transaction(undone, true);
      if (abort) return;
      const expected = applyChanges(new Map(this.before), this.changes);
      const difference = describeDifference(readState(db), expected, this.nowMs);
      if (difference) throw new Violation(`A transaction does not read its own writes: ${difference}.`);
    });
  }
}
