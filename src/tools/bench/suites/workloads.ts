/** Other kinds of calls, values and mixes, beside the peers. */
import type { EngineName } from '../engines/engine';
import { tasksOf } from '../harness/processes';
import { against, judged, plainRow, type Results, type Section } from '../report';
import { counted, type DataSet, type Session, speedTask } from '../session';

const ycsbTask = tasksOf<typeof import('../tasks/ycsb')>('tasks/ycsb');

const HOT_KEYS = 10_000;
/** A store of 4 KiB values has this many times fewer keys, which makes it about twice the usual size. */
const LARGE_DIVISOR = 20;
const WITH_LMDB: EngineName[] = ['riddledb', 'lmdb'];
const YCSB = {
  A: '50% reads, 50% updates',
  B: '95% reads, 5% updates',
  C: 'reads',
  D: '95% reads of the latest, 5% inserts',
  E: '95% short ranges, 5% inserts',
  F: '50% reads, 50% read-modify-writes',
};

export async function getMany(session: Session): Promise<Section> {
  const results = await session.compareLoaded((job) => speedTask('getMany', job));
  const row = plainRow('`getMany` of 1,000, a key', 'ns', results, 'manyNs');
  const own = results.riddledb;
  const ratio = own && { value: own.getNs / own.manyNs, to: 'a loop of `get`' };
  return { title: 'Many keys at once', rows: [judged({ ...row, ratio }, { atLeast: 2 })] };
}

export async function ycsb(session: Session): Promise<Section> {
  const results = await session.compareLoaded((job) => ycsbTask('ycsb', job));
  const rounds = Object.keys(YCSB).map((name) => `${name} ${results.riddledb?.[`${name}Collections`]}`);
  return {
    title: 'YCSB, Zipf 0.99',
    rows: Object.entries(YCSB).map(([name, mix]) =>
      against('best', plainRow(`${name}: ${mix}`, 'ns', results, name), name === 'E' ? undefined : 3),
    ),
    notes: [`Rounds of collection that RiddleDB finished while timed: ${rounds.join(', ')}.`],
  };
}

function loadAndRun(
  session: Session,
  data: DataSet,
  tasks: ('get' | 'getAndMiss' | 'put')[],
  able?: EngineName[],
): Promise<Results> {
  return session.compare(async (engine, run) => {
    const job = session.job(engine, run, { ...data, label: 'own' });
    const figures = await session.load(job);
    for (const name of tasks) Object.assign(figures, await session.run(job, speedTask(name, job)));
    session.remove(job);
    return figures;
  }, able);
}

async function values(session: Session, title: string, data: DataSet): Promise<Section> {
  const results = await loadAndRun(session, data, ['get'], WITH_LMDB);
  const rows = [
    plainRow('`get`', 'ns', results, 'getNs'),
    plainRow('load and flush', 'ns', results, 'loadNs'),
  ];
  return { title, rows: rows.map((row) => against('lmdb', row, 1.5)) };
}

export function objects(session: Session): Promise<Section> {
  return values(session, 'Objects in the default encoding', { shape: 'object' });
}

export function large(session: Session): Promise<Section> {
  const keys = Math.ceil(session.settings.keys / LARGE_DIVISOR);
  return values(session, `4 KiB values, ${counted(keys)} keys`, { shape: 'large', keys });
}

export async function hot(session: Session): Promise<Section> {
  const keys = Math.min(HOT_KEYS, session.settings.keys);
  const results = await loadAndRun(session, { keys }, ['getAndMiss', 'put']);
  const measures = { getNs: '`get`', missNs: '`has`, absent key', putNs: '`put`' };
  return {
    title: `A small hot store, ${counted(keys)} keys`,
    rows: Object.entries(measures).map(([figure, name]) =>
      against('best', plainRow(name, 'ns', results, figure)),
    ),
  };
}

export async function transaction(session: Session): Promise<Section> {
  const able: EngineName[] = [...WITH_LMDB, 'better-sqlite3'];
  const results = await session.compareLoaded((job) => speedTask('readModifyWrite', job), able);
  const row = plainRow('read, modify and write one key', 'ns', results, 'transactionNs');
  return { title: 'Transactions', rows: [against('lmdb', row, 3)] };
}

export async function range(session: Session): Promise<Section> {
  const results = await session.compareLoaded((job) => speedTask('range', job));
  return {
    title: 'Ranges',
    rows: [
      against('lmdb', plainRow('100 keys with their values', 'µs', results, 'rangeNs'), 0.7),
      plainRow('the first range after opening', 'ms', results, 'firstMs'),
    ],
  };
}

export async function level(session: Session): Promise<Section> {
  const results = await session.compare(
    async (engine, run) => {
      const job = session.job(engine === 'riddledb' ? 'riddledb/level' : engine, run);
      await session.ensureLoaded(job);
      return session.run(job, speedTask('levelCalls', job));
    },
    ['riddledb', 'classic-level'],
  );
  return {
    title: 'The Level adapter',
    rows: [
      against('classic-level', plainRow('`await get`', 'ns', results, 'getNs'), 3),
      against('classic-level', plainRow('`await put`', 'ns', results, 'putNs'), 3),
      against('classic-level', plainRow('`getSync`', 'ns', results, 'getSyncNs')),
    ],
  };
}
