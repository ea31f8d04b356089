import { hasCode, messageOf } from '../../errors/riddle-error';
import { hasStack } from '../../errors/stack';
import type { Medium } from '../../media/medium';
import { isPacked } from '../../recovery/manifest';
import { elapsedMs, nextTurn, pause } from '../../workers/clock';
import type { Appender } from '../writing/appender';
import type { Committer } from '../writing/committer';
import type { WriteGuard } from '../writing/write-guard';
import { checkpointJob, isCheckpointDue } from './checkpointing';
import { Collector } from './collector';
import { Crew, type Job } from './crew';
import { DISPLACED, JobRunner } from './job-runner';
import { isOrderDue } from './order-saving';
import { debtOf } from './packing/policy';
import { highGarbageBytes } from './planner';
import { pruneExpiries, reap } from './reaper';

/** The longest that upkeep holds the event loop at a time, unless the writer is outrunning it. */
const SLICE_MS = 2;
/** Its share of a turn in which the program also writes. */
const BRIEF_MS = 1;
/** The program counts as writing for this long after a tick. */
const WRITING_MS = 100;
/** A step of a round looks up at most this many keys, so that it ends well within a slice. */
const MOST_STEP_ROWS = 1024;
/** How long a background step waits for the writer lock. */
const BACKGROUND_WAIT_MS = 20;
/** Closing deletes this many steps of expired keys. */
const CLOSING_STEPS = 16;

/** How far collection is behind. */
const enum Pressure {
  NONE,
  /** Start a round, and give it a step between writes. */
  DUE,
  /** Slow the writer down until the round is done. */
  HIGH,
  /** Hold the writer up until then. */
  CRITICAL,
}

/**
 * Decides when to reap, checkpoint and collect, and drives that work. Writes drive it as well as a timer does,
 * so a loop that never yields cannot outrun it. Every threshold scales with the size of a segment.
 */
export class Upkeep {
  /** Upkeep gets its next turn after this many bytes of commits. The first commit gives it one, whatever its size. */
  nextTickBytes = 1;
  private readonly tickBytes: number;
  private readonly medium: Medium;
  private readonly stepRows: number;
  private readonly stepsPerTick: number;
  private readonly crew: Crew;
  private readonly collector: Collector;
  private readonly runner: JobRunner;
  /** After a job that failed or freed nothing: ticks to let pass, and how many the next such job will cost. */
  private restTicks = 0;
  private nextRestTicks = 1;
  /** Bytes committed since collection fell due. */
  private backlogBytes = 0;
  /** When a tick last gave the job its steps. */
  private steppedAt = 0;
  private reclaiming = false;
  private warned = false;

  constructor(
    private readonly guard: WriteGuard,
    private readonly appender: Appender,
    private readonly committer: Committer,
  ) {
    const { directory } = guard.replica;
    this.medium = directory.medium;
    this.tickBytes = Math.max(64, guard.settings.segmentBytes >> 9);
    this.stepRows = this.tickBytes >> 4;
    this.crew = new Crew(directory, 8 * this.tickBytes);
    this.stepsPerTick = Math.ceil(this.stepRows / MOST_STEP_ROWS);
    this.collector = new Collector(guard, appender, this.crew, Math.min(this.stepRows, MOST_STEP_ROWS));
    this.runner = new JobRunner(guard, this.crew);
    appender.reclaim = () => this.reclaim();
  }

  get isBusy(): boolean {
    return this.runner.isRunning;
  }

  private garbageBytes(): number {
    const { bytes, liveBytes } = this.guard.replica.contents.log.totals();
    return bytes - liveBytes;
  }

  private pressure(floorBytes: number): Pressure {
    const { contents, manifest } = this.guard.replica;
    const { bytes, liveBytes } = contents.log.totals();
    const garbage = isPacked(manifest)
      ? debtOf(contents.log)
      : bytes - liveBytes - contents.backlog.putOffBytes;
    const { segmentBytes } = this.guard.settings;
    if (garbage <= Math.max(0.6 * liveBytes, floorBytes)) {
      this.backlogBytes = 0;
      return Pressure.NONE;
    }
    // One `clear` makes a lot of garbage, but only a writer that keeps on writing needs to be held back.
    if (this.backlogBytes < segmentBytes || garbage <= highGarbageBytes(liveBytes, segmentBytes))
      return Pressure.DUE;
    return garbage > 1.1 * liveBytes + 2.5 * segmentBytes ? Pressure.CRITICAL : Pressure.HIGH;
  }

  private *relief(isFull: boolean): Job {
    yield* this.collector.resume();
    yield* this.collector.relieve(isFull);
  }

  private startIfDue(felt: Pressure): void {
    if (this.runner.isRunning || this.restTicks-- > 0) return;
    const { guard, collector } = this;
    const pressure = felt === Pressure.DUE && collector.unread.isInTheWay() ? Pressure.NONE : felt;
    const { manifest } = guard.replica;
    const onEnd = (error?: unknown): void => {
      const inVain =
        error !== undefined ||
        (pressure !== Pressure.NONE && guard.replica.manifest.collections === manifest.collections);
      this.restTicks = inVain ? this.nextRestTicks : 0;
      this.nextRestTicks = inVain ? Math.min(2 * this.nextRestTicks, 1024) : 1;
      this.report(error);
    };
    if (pressure !== Pressure.NONE)
      this.runner.start('collect', this.relief(false), pressure === Pressure.CRITICAL, onEnd);
    else if (manifest.copied) this.runner.start('collect', collector.resume(), false, onEnd);
    else if (isCheckpointDue(guard.replica, guard.settings.segmentBytes)) {
      this.runner.start('checkpoint', checkpointJob(guard, this.crew), false, onEnd);
    }
  }

  /** No caller waits for background work. A full or failing disk shows in the next write, and the rest here. */
  private report(error: unknown): void {
    const showsElsewhere = (['RIDDLE_NO_SPACE', 'RIDDLE_IO', 'RIDDLE_LOCKED', 'RIDDLE_CLOSED'] as const).some(
      (code) => hasCode(error, code),
    );
    if (error === undefined || showsElsewhere || this.warned || !this.medium.real) return;
    this.warned = true;
    process.emitWarning(
      `Upkeep of ${this.guard.replica.directory.path} failed: ${messageOf(error)}`,
      'RiddleWarning',
    );
  }

  /** A follower gets its leader's tombstones, so that no fault of its own clock can lose it a key. */
  private mustReap(): boolean {
    const { follows, contents } = this.guard.replica;
    return !follows && contents.expiries.isDue(this.medium.now());
  }

  private expire(steps: number, mostEntries = steps * this.stepRows): void {
    if (this.guard.replica.contents.backlog.count > 0) return;
    try {
      pruneExpiries(this.guard.replica.contents);
      if (this.mustReap()) reap(this.guard, this.committer, steps * this.stepRows, mostEntries);
    } catch (error) {
      this.report(error);
    }
  }

  /** Does whatever job is due, to its end, on this thread. A short life has no time to start a worker. */
  private runDueJob(pressure: Pressure): void {
    this.crew.isAlone = true;
    this.startIfDue(pressure);
    this.runner.push();
    this.crew.isAlone = false;
  }

  /**
   * Makes up for earlier handles that ended before their first tick and without closing, as this one may too. It
   * deletes more expired keys than such a handle can write, and collects only if a long-lived writer would have to wait.
   */
  private catchUp(): void {
    const { segmentBytes } = this.guard.settings;
    this.nextTickBytes = this.tickBytes;
    // A replay brings back the entries of the keys that those handles deleted, and they come first.
    this.expire(1, Number.POSITIVE_INFINITY);
    if (this.guard.needsRecovery || this.runner.isRunning) return;
    this.backlogBytes = segmentBytes;
    const pressure = this.pressure(segmentBytes);
    this.backlogBytes = 0;
    this.runDueJob(pressure === Pressure.CRITICAL ? pressure : Pressure.NONE);
  }

  /** Whether `beforeLastClose` has anything to do. */
  get isDue(): boolean {
    return this.mustReap() || this.pressure(this.guard.settings.segmentBytes) !== Pressure.NONE;
  }

  /** Does what a handle that stayed open would do next, since the next to open the store may be as brief. */
  beforeLastClose(): void {
    this.expire(CLOSING_STEPS, Number.POSITIVE_INFINITY);
    if (this.guard.needsRecovery) return;
    const pressure = this.pressure(this.guard.settings.segmentBytes);
    if (pressure !== Pressure.NONE) this.runDueJob(pressure);
  }

  private tend(ticks: number, floorBytes: number): Pressure {
    this.expire(ticks);
    if (this.guard.needsRecovery) return Pressure.NONE;
    const pressure = this.pressure(floorBytes);
    this.startIfDue(pressure);
    return pressure;
  }

  /** Whether a tick would do more than look. Making sure of the stack costs as much as fifty writes. */
  private hasWork(): boolean {
    const { replica, settings } = this.guard;
    const { contents } = replica;
    return (
      this.nextTickBytes !== this.tickBytes ||
      this.runner.isRunning ||
      replica.manifest.copied ||
      contents.order.mustTrack ||
      contents.expiries.wantsPruning ||
      isCheckpointDue(replica, settings.segmentBytes) ||
      this.isDue
    );
  }

  /** Whether a tick needs the backlog empty. A checkpoint without key order drains it at its one moment. */
  private needsIndex(): boolean {
    const { contents, manifest } = this.guard.replica;
    if (!contents.backlog.isLoading || this.nextTickBytes !== this.tickBytes) return true;
    const { expiries, order } = contents;
    if (manifest.copied || order.mustTrack || expiries.wantsPruning || expiries.isDue(this.medium.now()))
      return true;
    if (this.pressure(this.guard.settings.segmentBytes) !== Pressure.NONE || this.runner.phase === 'collect')
      return true;
    const hasOrder = order.wanted.size > 0 || order.saved !== undefined;
    return (
      hasOrder &&
      (this.runner.isRunning || isCheckpointDue(this.guard.replica, this.guard.settings.segmentBytes))
    );
  }

  /** Upkeep's turn after some commits. The caller holds the writer lock. Its own failures are not the caller's. */
  tick(): void {
    const { runner, committer, medium } = this;
    if (this.needsIndex() || !this.appender.loading.putOff()) this.guard.replica.drain();
    if (this.hasWork() && !hasStack()) return;
    const { contents } = this.guard.replica;
    // While the tail is short, so that no checkpoint has to read it.
    contents.order.track(contents);
    if (this.nextTickBytes !== this.tickBytes) this.catchUp();
    if (committer.writtenBytes < this.tickBytes || this.guard.needsRecovery) return;
    const ticks = Math.ceil(committer.writtenBytes / this.tickBytes);
    this.backlogBytes += committer.writtenBytes;
    committer.writtenBytes = 0;
    const pressure = this.tend(ticks, this.guard.settings.segmentBytes);
    if (pressure === Pressure.CRITICAL) runner.push();
    else if (!medium.real) {
      // A simulation takes a number of steps from its seed, to stand in for the speed of workers.
      const steps = medium.random() % (4 * ticks);
      for (let i = 0; i < steps && runner.isRunning && !runner.step(); i++);
    } else if (runner.isRunning) {
      if (pressure === Pressure.HIGH) runner.push(SLICE_MS * ticks);
      else this.stepFor(BRIEF_MS * ticks, this.stepsPerTick * ticks);
      this.steppedAt = elapsedMs();
    }
  }

  /** Returns whether the job waits for a worker. */
  private stepFor(budgetMs: number, mostSteps = Number.POSITIVE_INFINITY): boolean {
    const deadline = elapsedMs() + budgetMs;
    for (let steps = 0; steps < mostSteps && this.runner.isRunning; steps++) {
      if (this.runner.step()) return true;
      if (elapsedMs() >= deadline) break;
    }
    return false;
  }

  /** Upkeep's turn from a timer. An `idle` store is worth cleaning of less garbage. Returns whether more is due. */
  background(idle: boolean): boolean {
    const { guard, runner } = this;
    const floorBytes = guard.settings.segmentBytes / (idle ? 128 : 1);
    const isDue = (): boolean => {
      const { contents, manifest } = guard.replica;
      if (runner.isRunning || manifest.copied) return true;
      return this.mustReap() || isOrderDue(contents, guard.settings.segmentBytes);
    };
    const sinceTickMs = elapsedMs() - this.steppedAt;
    if (!guard.durability.isSound()) runner.abandon();
    // This turn of the event loop has had its share.
    else if (runner.isRunning && sinceTickMs < BRIEF_MS) return true;
    else if (isDue() || this.pressure(floorBytes) !== Pressure.NONE) {
      try {
        const waitMs = Math.min(BACKGROUND_WAIT_MS, guard.settings.lockTimeoutMs);
        const { revision } = guard.replica.contents;
        guard.run(() => {
          this.tend(1, floorBytes);
          this.stepFor(sinceTickMs < WRITING_MS ? BRIEF_MS : SLICE_MS);
        }, waitMs);
        return runner.isRunning || (isDue() && guard.replica.contents.revision !== revision);
      } catch (error) {
        this.report(error);
      }
    } else if (idle) this.crew.dropSpareMemory();
    return false;
  }

  /** Collects now, because the disk is full, and returns whether that freed anything. */
  private reclaim(): boolean {
    if (this.reclaiming) return false;
    this.reclaiming = true;
    try {
      this.guard.replica.drain();
      const sizeOfLog = (): number => this.guard.replica.contents.log.totals().bytes;
      const before = sizeOfLog();
      this.runner.push();
      if (sizeOfLog() === before && this.garbageBytes() > before / 64 && this.guard.durability.isSound()) {
        if (this.runner.start('collect', this.relief(true), true, (error) => this.report(error)))
          this.runner.push();
      }
      this.guard.requireConsistent();
      return sizeOfLog() < before;
    } finally {
      this.reclaiming = false;
    }
  }

  /** Compacts, in slices between which the event loop turns. It waits for a job that is under way, anywhere. */
  async compact(onProgress: (doneBytes: number, totalBytes: number) => void, pack?: boolean): Promise<void> {
    const { guard, runner } = this;
    if (this.collector.unread.exists) await this.collector.letFeedsPass();
    let outcome: { error: unknown } | undefined;
    // Reported between slices, where the caller may use the store.
    let progress: [number, number] | undefined;
    const note = (done: number, total: number): void => {
      progress = [done, total];
    };
    let started = false;
    const onEnd = (error: unknown): void => {
      if (error === DISPLACED) started = false;
      else outcome = { error };
    };
    const slice = (): boolean => {
      if (!started) started = runner.start('collect', this.collector.compact(note, pack), false, onEnd);
      if (this.medium.real) return !runner.isRunning || this.stepFor(SLICE_MS);
      for (let i = this.medium.random() % 16; i >= 0; i--) runner.step();
      return false;
    };
    while (!outcome) {
      const waiting = guard.run(slice);
      if (progress) onProgress(...progress);
      progress = undefined;
      if (!outcome) await (waiting ? pause(1) : this.medium.real ? nextTurn() : undefined);
    }
    if (outcome.error !== undefined) throw outcome.error;
  }

  /** Ends the job under way, and a round left by another handle. The caller holds the writer lock. */
  finish(): void {
    this.runner.push();
    if (
      this.guard.replica.manifest.copied &&
      this.runner.start('collect', this.collector.resume(), true, () => {})
    ) {
      this.runner.push();
    }
  }

  close(): void {
    this.runner.abandon();
  }
}
