import { hasCode, RiddleError } from '../../errors/riddle-error';
import { inPhase } from '../../log/phase';
import { findCommittedEnd, settleTail } from '../../log/tail';
import { draftName } from '../../media/envelope';
import { MANIFEST, type Manifest, readManifest, writeManifest } from '../../recovery/manifest';
import { redoLastCommit, replayHead } from '../../recovery/replay';
import { isTableName } from '../../recovery/table-trust';
import type { Settings } from '../settings';
import { Cell } from '../sharing/control';
import type { Replica } from '../sharing/replica';
import type { WriterLock } from '../sharing/writer-lock';
import { reindex } from '../upkeep/reindex';
import { Durability } from './durability';
import { Reserve } from './reserve';

/**
 * One handle's right to change the store. Between `enter` and `leave` it is the only writer, its replica is
 * current, and whatever a dead writer left half done has been put right.
 */
export class Writer {
  readonly durability: Durability;
  readonly reserve: Reserve;
  /** Calls of `enter` that have not been left. */
  depth = 0;
  /** Set while the log, the index and the control file disagree. If it is still set on leaving, all recover. */
  midChange = false;

  constructor(
    readonly replica: Replica,
    readonly settings: Settings,
    readonly lock: WriterLock,
  ) {
    this.durability = new Durability(replica, settings);
    this.reserve = new Reserve(replica.directory, settings.segmentBytes);
  }

  enter(timeoutMs: number): void {
    this.replica.drain();
    this.enterToAppend(timeoutMs);
  }

  /** `enter` for a caller that reads nothing, so that its own last writes may stay in the backlog. */
  enterToAppend(timeoutMs: number): void {
    if (this.depth > 0) {
      this.depth++;
      return;
    }
    this.durability.requireSound();
    // A waiter takes in the holder's commits as they come, so that it has little to do once it holds the lock.
    const abandoned = this.lock.tryAcquire()
      ? false
      : this.lock.acquire(timeoutMs, () => this.replica.refresh());
    this.depth = 1;
    if (abandoned || !this.replica.isCurrent() || this.lacksTable()) this.getReady(abandoned);
  }

  private lacksTable(): boolean {
    const { contents, manifest } = this.replica;
    return contents.table === undefined && isTableName(manifest.index);
  }

  private getReady(abandoned: boolean): void {
    try {
      if (abandoned) this.takeOver();
      else this.replica.refresh();
      if (this.lacksTable()) reindex(this, this.replica.manifest);
    } catch (error) {
      this.leave();
      throw error;
    }
  }

  leave(): void {
    if (--this.depth > 0) return;
    if (this.midChange) {
      this.midChange = false;
      this.replica.spoil();
      this.lock.release(true);
    } else {
      this.lock.release(false);
    }
  }

  /** Throws if upkeep, run in the middle of a write, failed so that the write cannot go on. */
  requireSettled(): void {
    this.durability.requireSound();
    if (this.midChange) {
      throw new RiddleError(
        'RIDDLE_IO',
        `Collection in ${this.replica.directory.path} was interrupted. Try again.`,
      );
    }
  }

  /** Runs `work` as the writer. */
  run<T>(work: () => T, timeoutMs = this.settings.lockTimeoutMs): T {
    this.enter(timeoutMs);
    try {
      return work();
    } finally {
      this.leave();
    }
  }

  /** Recovers from a writer that died with the lock: its last commit counts if it is whole, and goes if not. */
  takeOver(): void {
    const { replica } = this;
    const { control, directory } = replica;
    this.midChange = true;
    inPhase(directory.medium, 'recover', () => {
      const failures = control.load(Cell.FAILURES);
      replica.followDeadWriter();
      const { contents } = replica;
      const published = contents.log.head.end;
      replayHead(contents, findCommittedEnd(contents.log.head, published));
      this.durability.guard(() => {
        directory.sync();
        settleTail(contents.log.head);
      });
      control.beginChange(true);
      this.reserve.spendOn(() => {
        contents.table?.recover();
        if (contents.table) redoLastCommit(contents, published);
      });
      replica.publishManifest(replica.manifest);
      control.endChange();
      control.release(Cell.HEALED, failures);
    });
    this.midChange = false;
  }

  /**
   * Replaces the manifest, durably, and announces it. `adopt` brings the replica in line in between.
   * If there is no room for it, nothing has changed.
   */
  commitManifest(manifest: Manifest, adopt?: () => void): void {
    const { replica, durability } = this;
    durability.requireSound();
    const wasMidChange = this.midChange;
    this.midChange = true;
    try {
      writeManifest(replica.directory, manifest);
    } catch (error) {
      if (hasCode(error, 'RIDDLE_NO_SPACE') && this.isUnchanged()) this.midChange = wasMidChange;
      else durability.fail(error);
      throw error;
    }
    adopt?.();
    replica.publishManifest(manifest);
    this.midChange = wasMidChange;
  }

  /** Whether a failed `writeManifest` stopped before it had written or synced anything. */
  private isUnchanged(): boolean {
    const { directory, manifest } = this.replica;
    return (
      directory.sizeOf(draftName(MANIFEST)) === undefined &&
      JSON.stringify(readManifest(directory)) === JSON.stringify(manifest)
    );
  }

  /** Stops writes after an I/O error on the way to the medium, whichever call it came from. */
  noteError(error: unknown): void {
    if (error instanceof RiddleError && error.code === 'RIDDLE_IO') this.durability.fail(error);
  }
}
