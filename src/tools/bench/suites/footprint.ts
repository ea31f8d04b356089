/** RiddleDB's own figures: memory, disk, reopening and stalls. */
import { rmSync } from 'node:fs';
import { KEY_BYTES, SMALL_BYTES } from '../harness/data';
import { filesOf, MIB } from '../harness/files';
import { runAlone, tasksOf } from '../harness/processes';
import { ownRow, type Row, type Section, unpublished } from '../report';
import { counted, type Session } from '../session';

const task = tasksOf<typeof import('../tasks/footprint')>('tasks/footprint');
const steadyTask = tasksOf<typeof import('../tasks/steady')>('tasks/steady');

/** The stall of a larger store is compared with that of a store of this size. */
const STALL_KEYS = 2_000_000;

export async function memory(session: Session): Promise<Section> {
  const figures = await session.once().alone(async (job) => ({
    ...(await runAlone(task('memory', job))),
    ...(await runAlone(task('tries', job))),
  }));
  return {
    title: 'Memory',
    rows: [
      unpublished(ownRow('index, a key, groups at their fullest', 'bytes', figures.leastBytes)),
      unpublished(ownRow('index, a key, just after they split', 'bytes', figures.mostBytes)),
      unpublished(ownRow('load of all groups together, at its peak', '%', figures.loadPercent)),
      ownRow('trie stores, a key, at their fullest', 'bits', figures.trieBits),
      ownRow('growth of the JS heap, a key', 'bytes', figures.heapPerKey),
    ],
  };
}

export async function disk(session: Session): Promise<Section> {
  const { keys } = session.settings;
  const figures = await session.once().alone((job) => runAlone(task('disk', job)));
  const row = (measure: string, bytes: number): Row => ownRow(measure, 'MiB', bytes / MIB);
  return {
    title: 'Disk',
    rows: [
      row('keys and values', keys * (KEY_BYTES + SMALL_BYTES)),
      row(`peak in ${counted(8 * keys)} overwrites that never yield`, figures.peakBytes),
      row('after `compact` and `close`', figures.compactedBytes),
      row('the same, once every key is deleted', figures.emptiedBytes),
      row('a new store', figures.newBytes),
    ],
  };
}

export async function reopen(session: Session): Promise<Section> {
  const { killedMs, cleanMs, rebuildMs } = await session.alone(async (job) => {
    await session.run(job, task('fillAndDie', job));
    const killed = await session.run(job, task('reopen', job));
    const clean = await session.run(job, task('reopen', job));
    for (const file of filesOf(job.path)) if (file.endsWith('.checkpoint')) rmSync(file);
    const rebuild = await session.run(job, task('reopen', job));
    if (!rebuild.rebuilt) throw new Error('The store was not rebuilt, though its checkpoints were removed.');
    return { killedMs: killed.openMs, cleanMs: clean.openMs, rebuildMs: rebuild.openMs };
  });
  const row = (measure: string, openMs: number): Row => ({
    ...ownRow(measure, 'ms', openMs),
    ratio: { value: rebuildMs / openMs, to: 'a rebuild' },
  });
  return {
    title: 'Reopening',
    rows: [
      row('after a clean close', cleanMs),
      row('after SIGKILL at the end of a load', killedMs),
      ownRow('a full rebuild from the log', 'ms', rebuildMs),
    ],
  };
}

export async function stall(session: Session): Promise<Section> {
  const { keys } = session.settings;
  const rows: Row[] = [];
  const steadyMs: number[] = [];
  for (const size of keys > STALL_KEYS ? [STALL_KEYS, keys] : [keys]) {
    const figures = await session.alone((job) => runAlone(steadyTask('stall', job)), { keys: size });
    const overwriting = `overwriting ${counted(size)} keys (${figures.collections} collections)`;
    rows.push(
      ownRow(`growing to ${counted(size)} keys`, 'ms', figures.growingMs),
      ownRow(overwriting, 'ms', figures.steadyMs),
      ownRow('the same, the 99.9th percentile of turns', 'ms', figures.rareMs),
      ownRow(`turns over 5 ms, of ${counted(figures.turns)}`, '', figures.longTurns),
    );
    steadyMs.push(figures.steadyMs);
  }
  const runs = session.samples.flatMap((samples) => samples.riddledb);
  const longestMs = Math.max(...runs.flatMap((run) => [run.growingMs, run.steadyMs]));
  rows.push(ownRow('the longest in any run', 'ms', longestMs));
  if (steadyMs.length > 1) {
    rows.push(ownRow('overwriting, the larger over the smaller', '', steadyMs[1] / steadyMs[0]));
  }
  return { title: 'The longest stall of the event loop', rows };
}
