import { corrupt, RiddleError } from '../../errors/riddle-error';
import { inPhase } from '../../log/phase';
import type { FileLock } from '../../media/medium';
import { sleepMs } from '../../media/sleep';
import type { Contents } from '../../recovery/contents';
import type { Writer } from '../writing/writer';
import type { Crew, Job } from './crew';
import { removeOrphans } from './reindex';

const WORKER_WAIT_MS = 0.2;

interface Running {
  readonly job: Job;
  readonly phase: 'checkpoint' | 'collect';
  /** What the job has been working on, as of its last step. */
  contents: Contents;
  readonly onEnd: (error?: unknown) => void;
}

/** Runs one job at a time in the whole store, a step at a time. Its caller has entered the writer. */
export class JobRunner {
  private running: Running | undefined;

  constructor(
    private readonly writer: Writer,
    private readonly crew: Crew,
    private readonly lock: FileLock,
  ) {}

  get isRunning(): boolean {
    return this.running !== undefined;
  }

  /** Starts a job, unless this handle or another is running one. `onEnd` gets its error, if any. */
  start(phase: Running['phase'], job: Job, onEnd: Running['onEnd']): boolean {
    if (this.running || !this.lock.tryAcquire('exclusive')) return false;
    this.running = { job: this.withTidying(job), phase, contents: this.writer.replica.contents, onEnd };
    return true;
  }

  private *withTidying(job: Job): Job {
    this.tidy();
    yield* job;
    this.tidy();
  }

  /** Clears away what a job that failed, or whose handle died, left behind. */
  private tidy(): void {
    const { replica, reserve } = this.writer;
    const { directory, manifest } = replica;
    if (manifest.moves.length > 0 && !manifest.copied) {
      const without = { ...manifest, moves: [] };
      removeOrphans(directory, without);
      reserve.spendOn(() => this.writer.commitManifest(without));
    }
    removeOrphans(directory, replica.manifest);
    reserve.refill(reserve.plan(replica.contents.log).reserveBytes);
  }

  /** Does one step, and returns whether that was only a wait for a worker. */
  step(): boolean {
    const { running, writer } = this;
    if (!running) return false;
    const { replica } = writer;
    try {
      if (replica.contents !== running.contents)
        throw corrupt(replica.directory.path, 'had its index replaced');
      const step = inPhase(replica.directory.medium, running.phase, () => running.job.next());
      running.contents = replica.contents;
      if (step.done) this.end(undefined);
      return step.value === true;
    } catch (error) {
      writer.noteError(error);
      this.abandon(error);
      return false;
    }
  }

  /** Steps until the job ends or the time is up, and takes on the tasks that no worker has started. */
  push(budgetMs = Number.POSITIVE_INFINITY): void {
    const deadline = performance.now() + budgetMs;
    this.crew.helping = budgetMs === Number.POSITIVE_INFINITY;
    while (this.running && performance.now() < deadline) if (this.step()) sleepMs(WORKER_WAIT_MS);
    this.crew.helping = false;
  }

  /** Stops the job where it is. */
  abandon(error: unknown = new RiddleError('RIDDLE_CLOSED', 'The store was closed.')): void {
    if (!this.running) return;
    this.running.job.return();
    const { replica, durability } = this.writer;
    // A memory index may point into copies that will now never be part of the log.
    const halfMoved = replica.contents.log.retired.length > 0 && !replica.manifest.copied;
    if (halfMoved) replica.spoil();
    try {
      if (!this.writer.midChange && this.writer.depth > 0 && durability.isSound()) {
        replica.refresh();
        this.tidy();
      }
    } catch (another) {
      this.writer.noteError(another);
    }
    this.end(error);
  }

  private end(error: unknown): void {
    const { onEnd } = this.running as Running;
    this.running = undefined;
    this.crew.endJob(error === undefined);
    this.lock.release();
    onEnd(error);
  }
}
