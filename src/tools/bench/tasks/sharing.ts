import { openEngine } from '../engines/engine';
import { startTogether } from '../harness/child';
import { uniformTrace } from '../harness/data';
import type { Figures } from '../harness/statistics';
import { gets, type Job, puts, withEngine } from './loops';

/** One of several processes that read, or write, the same store over the same span of time. */
export function together(job: Job & { writes: boolean }): Promise<Figures> {
  const trace = uniformTrace(job.keys, job.seed);
  return withEngine(job, 'committed', async (db) => {
    const laps = job.writes ? puts(db, trace, job.shape) : gets(db, trace);
    await startTogether();
    await laps.time({ isOver: (elapsedMs) => elapsedMs >= job.windowMs / 2 });
    await startTogether();
    const before = laps.operations;
    const startMs = performance.timeOrigin + performance.now();
    await laps.time({ isOver: (elapsedMs) => elapsedMs >= job.windowMs });
    const endMs = performance.timeOrigin + performance.now();
    await startTogether();
    return { operations: laps.operations - before, startMs, endMs };
  });
}

/** `get` and `put` on a handle that is alone, has an idle one beside it, or keeps its keys in order. */
export function burdened(job: Job & { burden: 'none' | 'handle' | 'order' }): Promise<Figures> {
  const trace = uniformTrace(job.keys, job.seed);
  return withEngine(job, 'committed', async (db) => {
    const idle = job.burden === 'handle' ? await openEngine(job, 'committed') : undefined;
    if (job.burden === 'order') await db.range(trace.keys[0], 1);
    const getNs = await gets(db, trace).timeWarm(job.windowMs);
    const putNs = await puts(db, trace, job.shape).timeWarm(job.windowMs);
    await idle?.close();
    return { getNs, putNs };
  });
}
