import { hasCode } from '../../errors/riddle-error';
import { hasStack } from '../../errors/stack';
import { inPhase } from '../../log/phase';
import { Header, makeSpare } from '../../log/segment-header';
import type { Manifest } from '../../recovery/manifest';
import { Cell } from '../sharing/control';
import { tryRaiseFormat } from '../sharing/upgrade';
import type { Job } from '../upkeep/crew';
import { allowsBackground, type Draft, tryCommit, worksInBackground } from './background-commit';
import { createHead, nextEntry } from './new-head';
import type { WriteGuard } from './write-guard';

/** Smaller segments fill before a spare could be made. */
const SMALLEST_SEGMENT_BYTES = 4 * 1024 * 1024;
/** Steps to let pass after a try that came to nothing. */
const REST_STEPS = 64;

/**
 * Keeps a durable spare segment in the manifest, so that a full head is left behind without a sync. Once the log has
 * moved on, it writes the manifest that says so, with the next spare.
 */
export class HeadSupply {
  private job: Job | undefined = undefined;
  private restSteps = 0;
  private readonly isOfUse: boolean;

  constructor(private readonly guard: WriteGuard) {
    const { replica, settings } = guard;
    const isLarge = !replica.directory.medium.real || settings.segmentBytes >= SMALLEST_SEGMENT_BYTES;
    this.isOfUse = isLarge && allowsBackground(guard);
  }

  get isBusy(): boolean {
    return this.job !== undefined;
  }

  /** Whether `step` has anything to do. */
  get isDue(): boolean {
    const { manifest, contents, hasTable } = this.guard.replica;
    if (this.job !== undefined) return true;
    if (!this.isOfUse || hasTable || manifest.spare !== undefined) return false;
    const { end, entry } = contents.log.head;
    return manifest.isAhead === true || 2 * end > entry.capacity;
  }

  /** Goes on as far as it can without waiting. The caller holds the writer lock. Its failures are not the caller's. */
  step(): void {
    const { guard } = this;
    if (!this.isDue || guard.needsRecovery || this.restSteps-- > 0 || !hasStack()) return;
    const { medium } = guard.replica.directory;
    this.job ??= this.supply();
    try {
      // A simulation takes a number of steps from its seed, to stand in for the speed of the disk.
      for (let steps = medium.real ? Number.POSITIVE_INFINITY : medium.random() % 8; steps > 0; steps--) {
        const { done, value } = inPhase(medium, 'rotate', () => (this.job as Job).next());
        if (done) this.job = undefined;
        if (done || (value && medium.real)) return;
      }
    } catch (error) {
      this.job = undefined;
      this.restSteps = REST_STEPS;
      guard.noteError(error);
    }
  }

  private withSpare(base: Manifest): Draft {
    const { replica, reserve } = this.guard;
    const { segmentLimit } = reserve.plan(replica.contents.log);
    const spare = nextEntry(base, segmentLimit);
    // Only its header is mapped, since V8 answers each large mapping with two collections.
    const created = createHead(replica.directory, base, { ...spare, capacity: Header.BYTES });
    makeSpare(created.region);
    created.region.flush(0, Header.BYTES);
    return { manifest: { ...base, nextId: spare.id + 1, spare }, created };
  }

  private mayWorkInBackground(): boolean {
    try {
      return tryRaiseFormat(this.guard, 2) && worksInBackground(this.guard);
    } catch (error) {
      if (hasCode(error, 'RIDDLE_NO_SPACE')) return false;
      throw error;
    }
  }

  private *supply(): Job {
    const { guard } = this;
    // The turn in which the log moved on is long enough, and has a step from a write and one from the timer.
    yield true;
    yield true;
    let spareId = 0;
    const draftOf = (base: Manifest): Draft => {
      spareId = base.nextId;
      return this.withSpare(base);
    };
    const isDone = this.mayWorkInBackground() && (yield* tryCommit(guard, 'head', draftOf));
    if (!isDone) this.restSteps = REST_STEPS;
    else if (guard.replica.manifest.spare?.id === spareId) guard.replica.control.cells[Cell.SPARE] = spareId;
  }

  /** Drops the work under way. What it leaves behind is cleared away like the leavings of a crash. */
  stop(): void {
    this.job?.return();
    this.job = undefined;
  }
}
