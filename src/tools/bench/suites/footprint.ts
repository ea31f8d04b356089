/** RiddleDB's own figures: memory, disk, reopening and stalls. */
import { rmSync } from 'node:fs';
import { KEY_BYTES, SMALL_BYTES } from '../harness/data';
import { filesOf, MIB } from '../harness/files';
import { runAlone, tasksOf } from '../harness/processes';
import { judged, ownRow, type Row, type Section } from '../report';
import { counted, type Session } from '../session';

const task = tasksOf<typeof import('../tasks/footprint')>('tasks/footprint');
const steadyTask = tasksOf<typeof import('../tasks/steady')>('tasks/steady');

/** The growth of the heap is judged from this size on. */
const HEAP_KEYS = 1_000_000;
/** The targets for reopening are set at this size. */
const REOPEN_KEYS = 10_000_000;
/** The stall of a larger store is compared with that of a store of this size. */
const STALL_KEYS = 1_000_000;

export async function memory(session: Session): Promise<Section> {
  const job = session.job('riddledb', 0, { label: 'own' });
  const { leastBytes, mostBytes, heapPerKey } = await runAlone(task('memory', job));
  session.remove(job);
  const { trieBits, loadPercent } = await runAlone(task('tries', job));
  return {
    title: 'Memory',
    rows: [
      ownRow('index, a key, groups at their fullest', 'bytes', leastBytes, { atMost: 6 }),
      ownRow('index, a key, just after they split', 'bytes', mostBytes, { atMost: 12 }),
      ownRow('trie stores, a key, at their fullest', 'bits', trieBits),
      ownRow('load of all groups together, at its peak', '%', loadPercent),
      // Anything kept for each key would take a pointer's 8 bytes. In a small store, compiled code outweighs that.
      ownRow(
        'growth of the JS heap, a key',
        'bytes',
        heapPerKey,
        job.keys >= HEAP_KEYS ? { atMost: 2 } : undefined,
      ),
    ],
  };
}

export async function disk(session: Session): Promise<Section> {
  const job = session.job('riddledb', 0, { label: 'own' });
  const figures = await runAlone(task('disk', job));
  session.remove(job);
  const usersMib = (job.keys * (KEY_BYTES + SMALL_BYTES)) / MIB;
  const row = (measure: string, bytes: number, atMost: number): Row =>
    ownRow(measure, 'MiB', bytes / MIB, { atMost });
  return {
    title: 'Disk',
    rows: [
      ownRow('keys and values', 'MiB', usersMib),
      row(
        `peak in ${counted(8 * job.keys)} overwrites that never yield`,
        figures.peakBytes,
        2.5 * usersMib + 128,
      ),
      row('after `compact` and `close`', figures.compactedBytes, 1.3 * usersMib),
      row('the same, once every key is deleted', figures.emptiedBytes, 16),
      row('a new store', figures.newBytes, 1),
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
  const row = (measure: string, openMs: number, atLeast: number): Row =>
    judged(
      { ...ownRow(measure, 'ms', openMs), ratio: { value: rebuildMs / openMs, to: 'a rebuild' } },
      session.settings.keys >= REOPEN_KEYS ? { atLeast } : undefined,
    );
  return {
    title: 'Reopening',
    rows: [
      row('after a clean close', cleanMs, 20),
      row('after SIGKILL at the end of a load', killedMs, 5),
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
      ownRow(overwriting, 'ms', figures.steadyMs, { atMost: 10 }),
      ownRow('the same, the 99.9th percentile of turns', 'ms', figures.rareMs),
    );
    steadyMs.push(figures.steadyMs);
  }
  if (steadyMs.length > 1) {
    rows.push(
      ownRow('overwriting, the larger over the smaller', '', steadyMs[1] / steadyMs[0], { atMost: 2 }),
    );
  }
  return { title: 'The longest stall of the event loop', rows };
}
