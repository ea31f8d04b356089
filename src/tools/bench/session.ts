import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ENGINE_NAMES, type EngineName, type Place } from './engines/engine';
import type { Shape } from './harness/data';
import { syncFiles } from './harness/files';
import { runAlone, type Task, tasksOf } from './harness/processes';
import { alternate, type Figures } from './harness/statistics';
import type { Results } from './report';
import type { Job } from './tasks/loops';

export interface Settings {
  keys: number;
  runs: number;
  engines: readonly EngineName[];
  windowMs: number;
  /** The sizes of the `scale` suite. */
  scaleKeys: number;
  logMib: number;
}

/** Which data a store holds. Left out: the session's number of keys, with 100-byte values. */
export interface DataSet {
  keys?: number;
  shape?: Shape;
  /** Sets a store apart from the one that the suites share. */
  label?: string;
}

export const speedTask = tasksOf<typeof import('./tasks/speed')>('tasks/speed');

/** One invocation's settings and stores. A loaded store is kept for later suites, since loading takes longest. */
export class Session {
  constructor(
    readonly settings: Settings,
    readonly directory: string,
  ) {}

  /** The same session with one run, for counts, which hardly vary. */
  once(): Session {
    return new Session({ ...this.settings, runs: 1 }, this.directory);
  }

  job(engine: Place['engine'], run: number, data: DataSet = {}): Job {
    const { keys = this.settings.keys, shape = 'small', label = 'shared' } = data;
    const path = join(this.directory, [engine.replace('/', '-'), label, shape, keys].join('-'));
    return { engine, path, keys, shape, seed: run, windowMs: this.settings.windowMs };
  }

  remove({ path }: Place): void {
    rmSync(path, { recursive: true, force: true });
  }

  /** Runs a task on the job's store, and leaves no dirty page behind. */
  async run(job: Job, task: Task): Promise<Figures> {
    const figures = await runAlone(task);
    syncFiles(job.path);
    return figures;
  }

  /** Loads the job's store afresh. */
  load(job: Job): Promise<Figures> {
    this.remove(job);
    return this.run(job, speedTask('load', job));
  }

  async ensureLoaded(job: Job): Promise<void> {
    if (!existsSync(job.path)) await this.load(job);
  }

  /** The medians of each chosen engine that is among `able`, from alternating runs. */
  compare(
    measure: (engine: EngineName, run: number) => Promise<Figures>,
    able: readonly EngineName[] = ENGINE_NAMES,
  ): Promise<Results> {
    const engines = able.filter((engine) => this.settings.engines.includes(engine));
    return alternate(engines, this.settings.runs, measure);
  }

  /** The same, for one task on the shared stores. */
  compareLoaded(taskFor: (job: Job) => Task, able?: readonly EngineName[]): Promise<Results> {
    return this.compare(async (engine, run) => {
      const job = this.job(engine, run);
      await this.ensureLoaded(job);
      return this.run(job, taskFor(job));
    }, able);
  }

  /** The medians of a measurement of RiddleDB alone. Each run starts without a store and leaves none. */
  async alone(measure: (job: Job) => Promise<Figures>, data: DataSet = {}): Promise<Figures> {
    const results = await alternate(['riddledb'], this.settings.runs, async (engine, run) => {
      const job = this.job(engine, run, { label: 'own', ...data });
      const figures = await measure(job);
      this.remove(job);
      return figures;
    });
    return results.riddledb;
  }
}

export function counted(number: number): string {
  return number.toLocaleString('en-US');
}
