import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { against, judged, plainRow, type Results, type Section } from '../report';
import { type Session, speedTask } from '../session';
import type { Job } from '../tasks/loops';

const TRACED_WRITES = 200;
const STRACE = ['strace', '-f', '-qq', '-e', 'trace=fsync,fdatasync,msync,sync_file_range'];

async function tracedSyncs(session: Session, job: Job, writes: number): Promise<number> {
  const output = join(session.directory, 'strace.txt');
  await session.run(job, {
    ...speedTask('countDurable', { ...job, writes }),
    wrapper: [...STRACE, '-o', output],
  });
  return readFileSync(output, 'utf8').match(/sync(_file_range)?\(/g)?.length ?? 0;
}

/** The difference between two runs leaves out the syncs of opening and closing. */
async function countSyncs(session: Session): Promise<Results> {
  const results: Results = {};
  for (const engine of session.settings.engines) {
    const job = session.job(engine, 0, { keys: 1000, label: 'traced' });
    await session.load(job);
    const few = await tracedSyncs(session, job, TRACED_WRITES);
    const many = await tracedSyncs(session, job, 2 * TRACED_WRITES);
    results[engine] = { syncs: Math.round((10 * Math.max(0, many - few)) / TRACED_WRITES) / 10 };
  }
  return results;
}

export async function core(session: Session): Promise<Section> {
  const loads = await session.compare((engine, run) => session.load(session.job(engine, run)));
  const reads = await session.compareLoaded((job) => speedTask('getAndMiss', job));
  const writes = await session.compareLoaded((job) => speedTask('putDurably', job));
  const rows = [
    against('lmdb', plainRow('`get`', 'ns', reads, 'getNs'), 3.5),
    against('lmdb', plainRow('`has`, absent key', 'ns', reads, 'missNs'), 6),
    against('lmdb', plainRow('load and flush', 'ns', loads, 'loadNs'), 4),
    against('lmdb', plainRow('one durable write', 'µs', writes, 'durableNs'), 1.5),
  ];
  const title = 'Reads and writes';
  if (spawnSync(STRACE[0], [...STRACE.slice(1), 'true']).status !== 0) {
    return { title, rows, notes: ['Sync calls were not counted: that needs strace.'] };
  }
  const syncs = plainRow('sync calls a durable write', '', await countSyncs(session), 'syncs');
  return { title, rows: [...rows, judged(syncs, { atMost: 1 })] };
}
