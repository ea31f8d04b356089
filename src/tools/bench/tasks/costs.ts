/** Fixed numbers of operations, for counting what each one costs. */
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { type Engine, openEngine } from '../engines/engine';
import {
  checkValue,
  FIRST_ABSENT,
  FIRST_INSERTED,
  traceOf,
  uniformTrace,
  type Value,
  valueMaker,
} from '../harness/data';
import type { Figures } from '../harness/statistics';
import type { Job } from './loops';

export const OPERATIONS = ['get', 'has', 'getMany', 'overwrite', 'insert'] as const;
export type Operation = (typeof OPERATIONS)[number];

export const COUNTED = 200_000;
const WARMING = 100_000;
const SLICE = 1000;

function sliceRunner(
  db: Engine,
  { keys: stored, seed, shape }: Job,
  operation: Operation,
): (from: number) => unknown {
  const length = WARMING + COUNTED;
  const first = operation === 'has' ? FIRST_ABSENT : FIRST_INSERTED;
  const isNew = operation === 'has' || operation === 'insert';
  const { ids, keys } = isNew ? traceOf(length, (step) => first + step) : uniformTrace(stored, seed, length);
  const lists = Array.from({ length: length / SLICE }, (_, at) => keys.slice(at * SLICE, (at + 1) * SLICE));
  const valueFor = valueMaker(shape);
  const step = (at: number): unknown => {
    if (operation === 'get') return checkValue(db.get(keys[at]), ids[at]);
    if (operation !== 'has') return db.put(keys[at], valueFor(ids[at]));
    if (db.has(keys[at])) throw new Error(`Found ${keys[at]}, which was never stored.`);
  };
  const check = (values: (Value | undefined)[], from: number): void => {
    for (let i = 0; i < SLICE; i++) checkValue(values[i], ids[from + i]);
  };
  return async (from) => {
    if (operation !== 'getMany') for (let at = from; at < from + SLICE; at++) step(at);
    else check(await db.getMany(lists[from / SLICE]), from);
  };
}

/** Warms up, does `count` operations, and reports what those allocated on the JS heap.  */
export async function perform(job: Job & { operation: Operation; count: number }): Promise<Figures> {
  const db = await openEngine(job, 'committed');
  const run = sliceRunner(db, job, job.operation);
  for (let from = 0; from < WARMING; from += SLICE) await run(from);
  const profiler = new GCProfiler();
  profiler.start();
  let heapBytes = -getHeapStatistics().used_heap_size;
  for (let from = WARMING; from < WARMING + job.count; from += SLICE) await run(from);
  heapBytes += getHeapStatistics().used_heap_size;
  for (const { beforeGC, afterGC } of profiler.stop().statistics) {
    heapBytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  }
  await db.close();
  return { heapBytes };
}
