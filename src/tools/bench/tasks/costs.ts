/** Fixed numbers of operations, for counting what each one costs. */
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { type Engine, openEngine } from '../engines/engine';
import { FIRST_ABSENT, FIRST_INSERTED, traceOf, uniformTrace } from '../harness/data';
import type { Figures } from '../harness/statistics';
import type { Laps } from '../harness/timing';
import { gets, type Job, MANY, manyGets, misses, puts } from './loops';

export const OPERATIONS = ['get', 'has', 'getMany', 'overwrite', 'insert'] as const;
export type Operation = (typeof OPERATIONS)[number];

export const COUNTED = 200_000;
const WARMING = 100_000;

function lapsOf(db: Engine, { keys, seed, shape }: Job, operation: Operation): Laps {
  const length = WARMING + COUNTED;
  if (operation === 'has')
    return misses(
      db,
      traceOf(length, (step) => FIRST_ABSENT + step),
    );
  if (operation === 'insert')
    return puts(
      db,
      traceOf(length, (step) => FIRST_INSERTED + step),
      shape,
    );
  const stored = uniformTrace(keys, seed, length);
  if (operation === 'overwrite') return puts(db, stored, shape);
  return operation === 'get' ? gets(db, stored) : manyGets(db, stored);
}

/** Warms up, does `count` operations, and reports what those allocated on the JS heap. */
export async function perform(job: Job & { operation: Operation; count: number }): Promise<Figures> {
  const db = await openEngine(job, 'committed');
  const { slice } = lapsOf(db, job, job.operation);
  for (let from = 0; from < WARMING; from += MANY) await slice(from, from + MANY);
  const profiler = new GCProfiler();
  profiler.start();
  let heapBytes = -getHeapStatistics().used_heap_size;
  for (let from = WARMING; from < WARMING + job.count; from += MANY) await slice(from, from + MANY);
  heapBytes += getHeapStatistics().used_heap_size;
  for (const { beforeGC, afterGC } of profiler.stop().statistics) {
    heapBytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  }
  await db.close();
  return { heapBytes };
}
