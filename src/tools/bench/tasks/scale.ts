import { openStore } from '../engines/riddledb';
import { drawsFor, FIRST_ABSENT, traceOf, uniformTrace, valueMaker } from '../harness/data';
import type { Figures } from '../harness/statistics';
import { settleHeap } from '../harness/timing';
import { gets, type Job, misses } from './loops';

/** Keys are made this many at a time, with the clock stopped and nothing left to flush. */
const CHUNK_LENGTH = 1_000_000;

/** Grows a store from `from` records to `keys`, reopens it, and reads all over it. */
export async function grow(job: Job & { from: number }): Promise<Figures> {
  let db = openStore(job);
  const valueFor = valueMaker(job.shape);
  let loadMs = 0;
  for (let from = job.from; from < job.keys; from += CHUNK_LENGTH) {
    const { ids, keys } = traceOf(Math.min(CHUNK_LENGTH, job.keys - from), (step) => from + step);
    const start = performance.now();
    for (let step = 0; step < keys.length; step++) db.put(keys[step], valueFor(ids[step]));
    db.flushSync();
    loadMs += performance.now() - start;
  }
  await db.close();
  const start = performance.now();
  db = openStore(job);
  const openMs = performance.now() - start;
  const { keys, indexBytes, diskBytes } = db.stats();
  if (keys !== job.keys) throw new Error(`The store has ${keys} keys of ${job.keys}.`);
  const present = uniformTrace(keys, job.seed);
  const absent = traceOf(drawsFor(keys), (step) => FIRST_ABSENT + step);
  settleHeap();
  // A large log takes this long to map.
  const windowMs = job.windowMs * (keys > CHUNK_LENGTH ? 8 : 1);
  const getNs = await gets(db, present).timeWarm(windowMs);
  const missNs = await misses(db, absent).timeWarm(windowMs);
  await db.close();
  const loadNs = (loadMs * 1e6) / (keys - job.from);
  return { loadNs, openMs, getNs, missNs, bytesPerKey: indexBytes / keys, diskBytes };
}
