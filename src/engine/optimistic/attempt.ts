import { RiddleError } from '../../errors/riddle-error';
import type { LogKey } from '../../log/log-key';
import type { Handle } from '../handle';
import { checkKeyspaceName, checkKeyspaceOptions } from '../options';
import { stageRangeDelete } from '../ranges/delete-range';
import type { AsyncTransaction } from '../types';
import { Binding } from '../values/binding';
import type { ShapeTable } from '../values/shape-table';
import type { Bounds } from '../views/range-bounds';
import type { View } from '../views/view';
import { WritableKeys, type WriteTarget } from '../writable-keys';
import { declareIn, type Put, stageClear, stageDelete, stageDrop, stagePut } from '../writing/staging';
import { Draft } from './draft';
import { ReadSet } from './read-set';
import { Validator } from './validator';

/** What `transactionAsync` gives its function. */
class DraftKeyspace<V, W> extends WritableKeys<V, W> implements AsyncTransaction<V, W> {
  readonly #attempt: Attempt;

  constructor(attempt: Attempt, binding: Binding) {
    super(attempt, binding);
    this.#attempt = attempt;
  }

  keyspace<T, U>(name: string, options?: unknown): AsyncTransaction<T, U> {
    const attempt = this.#attempt;
    const binding = new Binding(
      checkKeyspaceName(name),
      checkKeyspaceOptions(options),
      attempt.path,
      attempt.shapes,
    );
    attempt.declare(binding);
    return new DraftKeyspace(attempt, binding);
  }
}

/**
 * One run of an asynchronous transaction. It reads the store as it is, and each of its calls first checks that no
 * commit has outdated an earlier read. So its function never sees two moments at once, and needs no snapshot.
 */
export class Attempt implements WriteTarget {
  readonly path: string;
  readonly shapes: ShapeTable;
  readonly draft: Draft;
  /** Whether a call has thrown RIDDLE_CONFLICT. */
  wasRefused = false;
  private readonly validator: Validator;
  private isEnded = false;

  constructor(private readonly handle: Handle) {
    const reads = new ReadSet();
    this.path = handle.path;
    this.shapes = handle.shapes;
    this.validator = new Validator(handle, reads);
    this.draft = new Draft(handle.live, reads, () => void this.view());
  }

  /** What the attempt has lost to another commit over, if it has. */
  get conflict(): string | undefined {
    return this.validator.conflict;
  }

  keyspaceFor<V, W>({ name, options }: Binding): AsyncTransaction<V, W> {
    return new DraftKeyspace(this, new Binding(name, options, this.path, this.shapes));
  }

  view(): View {
    if (this.isEnded) {
      const message = `This transaction on ${this.path} has ended. Await all its work before its function returns.`;
      throw new RiddleError('RIDDLE_CLOSED', message);
    }
    this.validator.catchUp();
    if (this.conflict === undefined) return this.draft;
    this.wasRefused = true;
    throw new RiddleError(
      'RIDDLE_CONFLICT',
      `Another commit to ${this.path} has changed what this transaction read. Let this error through, and it runs again.`,
    );
  }

  /** A time to live counts from the write, although the draft's own clock stands still. */
  now(): number {
    return this.handle.live.now();
  }

  requireWriter(): this {
    this.view();
    return this;
  }

  requireFormat(version: number): void {
    this.handle.requireWriter().requireFormat(version);
  }

  tryFormat(version: number): boolean {
    return this.handle.requireWriter().tryFormat(version);
  }

  storeShapes(table: ShapeTable): void {
    this.handle.requireWriter().storeShapes(table);
  }

  declare(binding: Binding): void {
    declareIn(this.requireWriter().draft, binding);
    const contents = this.draft.base();
    if (binding.options.ordered) contents.order.want(contents, binding.name);
  }

  put(put: Put): boolean {
    return stagePut(this.draft, put);
  }

  delete(binding: Binding, key: LogKey): boolean {
    return stageDelete(this.draft, binding, key);
  }

  deleteRange(binding: Binding, bounds: Bounds): number {
    return this.gather(() => stageRangeDelete(this.draft, binding, bounds, this));
  }

  clear(binding: Binding): void {
    stageClear(this.draft, binding);
  }

  drop(binding: Binding): void {
    stageDrop(this.draft, binding);
  }

  gather<T>(work: () => T): T {
    return this.draft.nested(work);
  }

  /** Refuses any further use by the function. */
  end(): void {
    this.isEnded = true;
  }

  /** Returns false if there is a conflict. One that only read took place at its last read, and needs no check. */
  commit(): boolean {
    const { draft, validator } = this;
    if (draft.overlay().count === 0) return !this.wasRefused;
    draft.requireWhole();
    // Most of the log is checked before the lock is taken.
    validator.catchUp();
    if (this.conflict !== undefined) return false;
    return this.handle.requireWriter().transact((transaction) => {
      validator.catchUp();
      validator.checkExpiries(draft.now());
      if (this.conflict !== undefined) return false;
      draft.writeTo(transaction);
      return true;
    });
  }

  close(): void {
    this.end();
    this.validator.close();
  }
}
