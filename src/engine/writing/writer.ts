import { hasCode, RiddleError } from '../../errors/riddle-error';
import type { LogKey } from '../../log/log-key';
import { Flag, NO_VALUE } from '../../log/record';
import { commitRangeDelete, stageRangeDelete } from '../ranges/delete-range';
import { RangeCommit } from '../ranges/range-commit';
import { raiseFormat, tryRaiseFormat } from '../sharing/upgrade';
import { Upkeep } from '../upkeep/upkeep';
import { type Binding, SpaceId } from '../values/binding';
import type { ShapeTable } from '../values/shape-table';
import type { LiveView } from '../views/live-view';
import type { Bounds } from '../views/range-bounds';
import { Transaction } from '../views/transaction';
import { Lookup } from '../views/view';
import { Appender } from './appender';
import { Committer } from './committer';
import type { HeadPages } from './head-pages';
import { HeadSupply } from './head-supply';
import type { Loading } from './loading';
import { declareIn, type Put, presenceOf, stageClear, stageDelete, stageDrop, stagePut } from './staging';
import type { WriteGuard } from './write-guard';

interface Target {
  readonly binding: Binding;
  readonly key: LogKey;
}

/** Looking for an older writer takes system calls. */
const WRITES_BETWEEN_TRIES = 1024;
/** Each manifest, and each segment, holds the whole list. */
const MOST_SHAPE_BYTES = 32 * 1024;

/** The last handle of this thread to begin a transaction. Another handle of the same store could only wait in vain. */
let innermost: Writer | undefined;

/** Runs users' writes: each alone, or gathered in a transaction. */
export class Writer {
  readonly upkeep: Upkeep;
  /** Set while a transaction runs. */
  open: Transaction | undefined = undefined;
  /** The handle that was `innermost` when that transaction began. */
  private outer: Writer | undefined = undefined;
  private readonly transaction: Transaction;
  private readonly committer: Committer;
  private readonly ranges: RangeCommit;
  readonly pages: HeadPages;
  readonly loading: Loading;
  readonly supply: HeadSupply;
  private readonly syncsEach: boolean;
  private writesUntilNextTry = 0;

  constructor(
    readonly guard: WriteGuard,
    private readonly live: LiveView,
  ) {
    const appender = new Appender(guard);
    this.pages = appender.pages;
    this.loading = appender.loading;
    this.supply = new HeadSupply(guard);
    this.committer = new Committer(guard, appender);
    this.upkeep = new Upkeep(guard, appender, this.committer);
    this.ranges = new RangeCommit(guard, appender, this.committer);
    this.transaction = new Transaction(live);
    this.syncsEach = guard.settings.durability === 'sync';
  }

  /** How long to wait for the lock. Throws RIDDLE_LOCKED if no wait could end. */
  private patienceMs(): number {
    if (innermost !== undefined) this.refuseDeadlock();
    return this.guard.settings.lockTimeoutMs;
  }

  private refuseDeadlock(): void {
    const { path, identity, medium } = this.guard.replica.directory;
    const holdsOurs = ({ guard: { replica } }: Writer): boolean =>
      replica.directory.identity === identity && replica.directory.medium.real && medium.real;
    let holder = innermost;
    while (holder && !holdsOurs(holder)) holder = holder.outer;
    if (!holder) return;
    const message = `${path} is held by a transaction of another handle in this thread. Write through that handle.`;
    throw new RiddleError('RIDDLE_LOCKED', message);
  }

  private notTheLeader(): RiddleError {
    const message = `${this.guard.replica.directory.path} follows a stream. Write to the leader, or promote this store.`;
    return new RiddleError('RIDDLE_READ_ONLY', message);
  }

  /** Gives upkeep its turn while the lock is still held. */
  private afterCommit(): void {
    if (this.committer.writtenBytes >= this.upkeep.nextTickBytes) this.tick();
  }

  private tick(): void {
    this.supply.step();
    if (!this.guard.needsRecovery) this.upkeep.tick();
  }

  /** The turn of background work from a timer. Returns whether more is due. */
  background(idle: boolean): boolean {
    const { guard, supply } = this;
    if (!guard.durability.isSound()) supply.stop();
    else if (supply.isDue) guard.run(() => supply.step(), 0);
    return this.upkeep.background(idle) || supply.isBusy;
  }

  close(): void {
    this.supply.stop();
    this.upkeep.close();
  }

  /** After the lock is released, so that other handles write while this one waits for the disk. */
  private flushIfRequired(): void {
    if (this.syncsEach) this.flushSync();
  }

  flushSync(): void {
    this.guard.durability.syncLog();
    this.pages.afterFlush();
  }

  flush(): Promise<void> {
    this.pages.afterFlush();
    return this.guard.durability.syncLogAsync();
  }

  /** Writes nothing, and returns false, if the keyspace turns out to have another encoding than `value`. */
  put(put: Put): boolean {
    if (this.open !== undefined) return stagePut(this.open, put);
    const isDone = this.guard.runToAppend(this.patienceMs(), this.commitPut, put);
    this.flushIfRequired();
    return isDone;
  }

  private readonly commitPut: Writer['put'] = (put) => {
    if (this.guard.replica.follows) throw this.notTheLeader();
    const { binding } = put;
    const { stored } = binding;
    const spaceId = binding.idIn(this.live);
    if (binding.stored !== stored) return false;
    if (spaceId === SpaceId.NONE) return this.putInNewSpace(put);
    this.committer.put(put.key, spaceId, put.flags, put.value, put.expiresAt);
    this.afterCommit();
    return true;
  };

  private putInNewSpace(put: Put): boolean {
    return this.transact((transaction) => stagePut(transaction, put));
  }

  /** Raises the store's format version, if it is lower, so that releases which would misread it refuse it. */
  requireFormat(version: number): void {
    if (this.guard.replica.version >= version) return;
    this.guard.run(() => raiseFormat(this.guard, version), this.open ? 0 : this.patienceMs());
  }

  /** `requireFormat` for a write that also has an older form. Returns whether the newer one may be used. */
  tryFormat(version: number): boolean {
    if (this.guard.replica.version >= version) return true;
    if (this.writesUntilNextTry-- > 0) return false;
    const isRaised = this.changeManifest(() => tryRaiseFormat(this.guard, version));
    this.writesUntilNextTry = isRaised ? 0 : WRITES_BETWEEN_TRIES;
    return isRaised;
  }

  /** Stores the shapes and dictionaries that a table has come to want, as far as there is room. Until then objects are plain maps. */
  storeShapes(table: ShapeTable): void {
    const { guard } = this;
    this.changeManifest(() => {
      const shapes = table.withWanted(Math.min(MOST_SHAPE_BYTES, guard.settings.segmentBytes / 16));
      if (!shapes || !tryRaiseFormat(guard, 2)) return false;
      guard.commitManifest({ ...guard.replica.manifest, shapes });
      return true;
    });
  }

  /** Runs a change that the write could do without, so a full disk only makes it return false. */
  private changeManifest(change: () => boolean): boolean {
    try {
      return this.guard.run(change, this.open ? 0 : this.patienceMs());
    } catch (error) {
      if (hasCode(error, 'RIDDLE_NO_SPACE')) return false;
      throw error;
    }
  }

  delete(binding: Binding, key: LogKey): boolean {
    if (this.open !== undefined) return stageDelete(this.open.settle(), binding, key);
    this.guard.replica.drain();
    if (!this.guard.runToAppend(this.patienceMs(), this.commitDelete, { binding, key })) return false;
    this.flushIfRequired();
    return true;
  }

  private readonly commitDelete = ({ binding, key }: Target): boolean => {
    if (this.guard.replica.follows) throw this.notTheLeader();
    key.space = binding.idIn(this.live);
    if (key.space === SpaceId.NONE || presenceOf(this.live, key) !== Lookup.FOUND) return false;
    this.committer.commitOne(key, key.space, Flag.DELETE, NO_VALUE, 0);
    this.afterCommit();
    return true;
  };

  deleteRange(binding: Binding, bounds: Bounds): number {
    if (this.open !== undefined) return this.transact((open) => stageRangeDelete(open, binding, bounds));
    return this.transact((transaction) => commitRangeDelete(transaction, this.ranges, binding, bounds));
  }

  /** Defines a keyspace, unless it is already. On a follower it is empty until the leader does. */
  declare(binding: Binding): void {
    if (this.guard.replica.follows) return;
    this.transact((transaction) => declareIn(transaction, binding));
  }

  clear(binding: Binding): void {
    this.transact((transaction) => stageClear(transaction, binding));
  }

  drop(binding: Binding): void {
    this.transact((transaction) => stageDrop(transaction, binding));
  }

  /** `gather`, for work that looks at the contents as it likes. */
  transact<T>(work: (transaction: Transaction) => T, isFromLeader = false): T {
    this.guard.replica.drain();
    return this.gather((transaction) => work(transaction.settle()), isFromLeader);
  }

  /**
   * Runs `work` in a transaction, or in a part of the open one that a throw undoes. A follower takes only the leader's.
   * Earlier writes stay in the backlog until it reads, so that a load may be made of transactions.
   */
  gather<T>(work: (transaction: Transaction) => T, isFromLeader = false): T {
    const { transaction } = this;
    if (this.open !== undefined) return transaction.nested(work);
    const commit = (): T => {
      if (this.guard.replica.follows && !isFromLeader) throw this.notTheLeader();
      // Here as well as at the end, where a full stack may have left no room for it.
      transaction.reset();
      this.open = transaction;
      this.outer = innermost;
      innermost = this;
      try {
        const result = work(transaction);
        this.guard.durability.requireSound();
        transaction.commit(this.committer);
        this.afterCommit();
        return result;
      } finally {
        innermost = this.outer;
        this.open = this.outer = undefined;
        transaction.reset();
      }
    };
    const result = this.guard.runToAppend(this.patienceMs(), commit, undefined);
    this.flushIfRequired();
    return result;
  }
}
