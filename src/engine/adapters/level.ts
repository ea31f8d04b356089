import { type AbstractDatabaseOptions, AbstractLevel, type AbstractOpenOptions } from 'abstract-level';
import { describeType, invalidArgument, RiddleError } from '../../errors/riddle-error';
import { isStore, open } from '../index';
import type { BatchOperation, Reader, Store } from '../types';
import { LevelCursor, type LevelRange, LevelSnapshot, toRangeOptions } from './level-cursor';
import { type AdapterStoreOptions, pickStoreOptions } from './store-options';

/** abstract-level's options, and those of `open` other than `encoding` and `schema`. */
export interface RiddleLevelOptions<K = string, V = string>
  extends AbstractDatabaseOptions<K, V>,
    AdapterStoreOptions {}

/** With `sync`, a write resolves only once it is durable. */
export interface SyncOption {
  sync?: boolean | undefined;
}

declare module 'abstract-level' {
  interface AbstractPutOptions<K, V> extends SyncOption {}
  interface AbstractDelOptions<K> extends SyncOption {}
  interface AbstractBatchOptions<K, V> extends SyncOption {}
  interface AbstractChainedBatchWriteOptions extends SyncOption {}
}

type ReadOptions = Pick<LevelRange, 'snapshot'>;
type LevelOperation = { type: 'put'; key: Buffer; value: Buffer } | { type: 'del'; key: Buffer };

/** Level orders text and binary keys together, bytewise, so the store sees both as bytes. */
const MANIFEST = {
  encodings: { buffer: true },
  createIfMissing: true,
  errorIfExists: true,
  has: true,
  getSync: true,
  implicitSnapshots: true,
  explicitSnapshots: true,
  additionalMethods: { compact: true, backup: true },
};

/** Bounds the memory and the time under the writer lock that clearing a range takes. */
const DELETES_PER_BATCH = 1000;

/** An abstract-level database in a RiddleDB store. Any number may be open on one directory. */
export class RiddleLevel<K = string, V = string> extends AbstractLevel<Buffer | Uint8Array | string, K, V> {
  readonly location: string;
  /** abstract-level calls the methods that use it only while the database is open. */
  private store!: Store<Buffer, Uint8Array>;

  constructor(location: string, options?: RiddleLevelOptions<K, V>) {
    // The base class queues its own opening, so the check must come before it.
    if (typeof location !== 'string' || location === '') {
      throw invalidArgument(`RiddleLevel needs the path of a directory, but got ${describeType(location)}.`);
    }
    super(MANIFEST, options);
    this.location = location;
  }

  /** Collects all the garbage there is now. */
  async compact(): Promise<void> {
    await this.open({ passive: true });
    return this.store.compact();
  }

  /** Copies the database to a directory that is new or empty. */
  async backup(path: string): Promise<void> {
    await this.open({ passive: true });
    return this.store.backup(path);
  }

  protected async _open(options: AbstractOpenOptions): Promise<void> {
    if (!options.createIfMissing && !isStore(this.location)) {
      const message = `A store does not exist at ${this.location}, and createIfMissing is false.`;
      throw new RiddleError('RIDDLE_NOT_A_STORE', message);
    }
    if (options.errorIfExists && isStore(this.location)) {
      throw invalidArgument(`A store already exists at ${this.location}, and errorIfExists is true.`);
    }
    this.store = open(this.location, { ...pickStoreOptions(options), encoding: 'binary' });
  }

  protected _close(): Promise<void> {
    return this.store.close();
  }

  // abstract-level awaits what the next methods return and catches what they throw, so they need no promise.

  protected _get(key: Buffer, options: ReadOptions): Buffer | undefined {
    return this.reader(options).get(key);
  }

  protected _getSync(key: Buffer, options: ReadOptions): Buffer | undefined {
    return this.reader(options).get(key);
  }

  protected _getMany(keys: Buffer[], options: ReadOptions): (Buffer | undefined)[] {
    return this.reader(options).getMany(keys);
  }

  protected _has(key: Buffer, options: ReadOptions): boolean {
    return this.reader(options).has(key);
  }

  protected _hasMany(keys: Buffer[], options: ReadOptions): boolean[] {
    const reader = this.reader(options);
    return keys.map((key) => reader.has(key));
  }

  protected _put(key: Buffer, value: Buffer, options: SyncOption): Promise<void> | undefined {
    this.store.put(key, value);
    return this.settle(options);
  }

  protected _del(key: Buffer, options: SyncOption): Promise<void> | undefined {
    this.store.delete(key);
    return this.settle(options);
  }

  protected _batch(operations: LevelOperation[], options: SyncOption): Promise<void> | undefined {
    this.store.batch(
      operations.map((step) =>
        step.type === 'put'
          ? { type: 'put', key: step.key, value: step.value }
          : { type: 'delete', key: step.key },
      ),
    );
    return this.settle(options);
  }

  protected _clear(options: LevelRange): void {
    const { gt, gte, lt, lte, limit, snapshot } = options;
    if (limit < 0 && !snapshot && (gt ?? gte ?? lt ?? lte) === undefined) {
      this.store.clear();
      return;
    }
    const range = toRangeOptions(options);
    if (limit >= 0) range.limit = limit;
    const deletes: BatchOperation<Buffer>[] = [];
    for (const key of this.reader(options).rangeKeys(range)) {
      if (deletes.push({ type: 'delete', key }) === DELETES_PER_BATCH) this.store.batch(deletes.splice(0));
    }
    this.store.batch(deletes);
  }

  protected _iterator(options: LevelRange): LevelCursor {
    return new LevelCursor(this, this.store, options);
  }

  protected _snapshot(options: object): LevelSnapshot {
    return new LevelSnapshot(this.store.snapshot(), options);
  }

  private reader({ snapshot }: ReadOptions): Reader<Buffer> {
    return snapshot ? snapshot.view : this.store;
  }

  private settle({ sync }: SyncOption): Promise<void> | undefined {
    return sync ? this.store.flush() : undefined;
  }
}
