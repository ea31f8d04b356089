/** Tasks that time a store's first moments. They load as little as they can. */
import { openEngine } from '../engines/engine';
import { checkValue, keyOf, uniformTrace } from '../harness/data';
import type { Figures } from '../harness/statistics';
import type { Job } from './loops';

const COLD_READS = 1000;

export async function firstRead(job: Job): Promise<Figures> {
  const nodeMs = performance.now();
  const db = await openEngine(job, 'committed');
  checkValue(db.get(keyOf(job.seed)), job.seed);
  const totalMs = performance.now();
  await db.close();
  return { totalMs, ownMs: totalMs - nodeMs };
}

export async function coldReads(job: Job): Promise<Figures> {
  const { diskTraffic }: typeof import('../harness/files') = require('../harness/files');
  const { ids, keys } = uniformTrace(job.keys, job.seed, 1 + COLD_READS);
  const before = diskTraffic(job.path, 'read');
  const start = performance.now();
  const db = await openEngine(job, 'committed');
  checkValue(db.get(keys[0]), ids[0]);
  const opened = performance.now();
  for (let step = 1; step <= COLD_READS; step++) checkValue(db.get(keys[step]), ids[step]);
  const getNs = ((performance.now() - opened) * 1e6) / COLD_READS;
  const readBytes = diskTraffic(job.path, 'read') - before;
  await db.close();
  return { openMs: opened - start, getNs, readBytes };
}
