import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { Piscina } from 'piscina';
import { type ErrorCode, messageOf, RiddleError } from '../../errors/riddle-error';
import { packageRoot } from '../../media/addon';

const IDLE_MS = 5000;
/** The next task is at hand when one ends, even if the calling thread is busy. */
export const TASKS_PER_WORKER = 3;

/** A RiddleError on its way between threads, which would otherwise lose its class. */
interface Failure {
  readonly failure: { code: ErrorCode; message: string };
}

/** Makes a worker's entry point from a function of a task. An ArrayBuffer that it returns is moved, not copied. */
export function serve<Task>(work: (task: Task) => unknown): (task: Task) => unknown {
  return (task) => {
    try {
      const result = work(task);
      return result instanceof ArrayBuffer ? (require('piscina') as typeof Piscina).move(result) : result;
    } catch (error) {
      if (!(error instanceof RiddleError)) throw error;
      return { failure: { code: error.code, message: error.message } } satisfies Failure;
    }
  };
}

/** Worker threads that start on first need, end when idle, and never keep the process alive. */
export class Crew {
  private pool: Piscina | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private running = 0;

  /** `script` is a worker's compiled file, relative to `dist`. */
  constructor(private readonly script: string) {}

  /** Runs a task on one of `threads` workers. Tasks that overlap must ask for the same number. */
  async run<Result>(threads: number, task: unknown): Promise<Result> {
    clearTimeout(this.idleTimer);
    this.running++;
    let result: Result | Failure;
    try {
      result = await this.poolOf(threads).run(task);
    } catch (cause) {
      const message = `A worker thread failed: ${messageOf(cause)}. Try again with one thread.`;
      throw new RiddleError('RIDDLE_IO', message, { cause });
    } finally {
      if (--this.running === 0) this.idleTimer = setTimeout(() => this.dismiss(), IDLE_MS).unref();
    }
    const { failure } = (result ?? {}) as Partial<Failure>;
    if (failure) throw new RiddleError(failure.code, failure.message);
    return result as Result;
  }

  private poolOf(threads: number): Piscina {
    if (this.pool?.maxThreads === threads) return this.pool;
    void this.dismiss();
    const Pool = require('piscina') as typeof Piscina;
    this.pool = new Pool({
      filename: join(packageRoot, 'dist', this.script),
      minThreads: threads,
      maxThreads: threads,
      concurrentTasksPerWorker: TASKS_PER_WORKER,
      // Flags meant for the main script, such as --input-type, would stop a worker.
      execArgv: [],
      recordTiming: false,
    });
    // A worker that dies while idle is replaced. One that dies at work fails its task.
    this.pool.on('error', () => {});
    return this.pool;
  }

  /** Ends the threads, and with them their mappings. A later task starts new ones. */
  async dismiss(): Promise<void> {
    const { pool } = this;
    clearTimeout(this.idleTimer);
    this.pool = undefined;
    await pool?.destroy();
  }
}

/** How many jobs to have under way for this many threads. One thread means the calling one. */
export function lanesFor(threads: number): number {
  return threads === 1 ? 1 : 2 * threads;
}

/**
 * Runs up to `lanes` jobs at a time and takes their results in order. A lane's number is not reused until
 * its result has been taken. It fails with the earliest failure, and only once no job is running.
 */
export async function inOrder<Job, Result>(
  jobs: Iterable<Job> | AsyncIterable<Job>,
  lanes: number,
  run: (job: Job, lane: number) => Result | Promise<Result>,
  take: (result: Result) => void | Promise<void>,
): Promise<void> {
  const underWay: Promise<Result>[] = [];
  let started = 0;
  let taking = false;
  const takeUntil = async (left: number): Promise<void> => {
    taking = true;
    while (underWay.length > left) await take(await (underWay.shift() as Promise<Result>));
    taking = false;
  };
  try {
    for await (const job of jobs) {
      const result = Promise.resolve(run(job, started++ % lanes));
      result.catch(() => {});
      underWay.push(result);
      await takeUntil(lanes - 1);
      if (lanes === 1 && started > 1) await setImmediate();
    }
  } finally {
    try {
      if (!taking) await takeUntil(0);
    } finally {
      await Promise.allSettled(underWay);
    }
  }
}
