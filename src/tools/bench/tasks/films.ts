import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../../../native/addon';
import { traceOf, uniformTrace } from '../harness/data';
import { allocatedBytes } from '../harness/files';
import type { Figures } from '../harness/statistics';
import { collectGarbage, elapsedMs, Laps } from '../harness/timing';
import type { Job } from './loops';

type Film = { Title: unknown };
type Value = Film | Film[];

export interface FilmJob extends Job {
  /** Films in a value. With more than one, it is a list. */
  width: number;
  compression: boolean;
}

interface FilmStore {
  get(key: string): Value | undefined;
  /** Writes a value for each key in the engine's fastest way, and makes them durable. */
  load(keys: string[], valueFor: (id: number) => Value): void;
  close(): Promise<void>;
}

function readFilms(): Film[] {
  return JSON.parse(readFileSync(join(packageRoot, 'node_modules/vega-datasets/data/movies.json'), 'utf8'));
}

/** By default lmdb leaves values of under 1,000 bytes as they are, and knows nothing of their text. */
function lmdbForSmallValues(): { threshold: number; dictionary: Buffer } {
  const packer = new (require('msgpackr') as typeof import('msgpackr')).Packr({ structures: [] });
  const packed = readFilms().map((film) => packer.pack(film));
  return { threshold: 64, dictionary: Buffer.concat(packed, 4096) };
}

function openFilms({ engine, path, compression, width }: FilmJob): FilmStore {
  if (engine === 'riddledb') {
    const { open } = require('../engines/riddledb') as typeof import('../engines/riddledb');
    const db = open<Value>(path, { compression });
    return {
      get: (key) => db.get(key),
      load(keys, valueFor) {
        for (let id = 0; id < keys.length; id++) db.put(keys[id], valueFor(id));
        db.flushSync();
      },
      close: () => db.close(),
    };
  }
  const db = (require('lmdb') as typeof import('lmdb')).open<Value, string>({
    path,
    noSubdir: false,
    compression: compression && width === 1 ? lmdbForSmallValues() : compression,
    sharedStructuresKey: Symbol.for('structures'),
    mapSize: 2 ** 32,
    noMemInit: true,
    overlappingSync: false,
    useWritemap: true,
  });
  return {
    get: (key) => db.get(key),
    load: (keys, valueFor) =>
      db.transactionSync(() => {
        for (let id = 0; id < keys.length; id++) db.putSync(keys[id], valueFor(id));
      }),
    close: () => db.close(),
  };
}

/** Loads films, closes the store and weighs it, and then reads them at random. */
export async function loadAndGet(job: FilmJob): Promise<Figures> {
  const films = readFilms();
  const values = films.map((film, at) =>
    job.width === 1 ? film : Array.from({ length: job.width }, (_, i) => films[(at + i) % films.length]),
  );
  const written = traceOf(job.keys, (id) => id).keys;
  const loading = openFilms(job);
  collectGarbage();
  const loadMs = await elapsedMs(() => loading.load(written, (id) => values[id % values.length]));
  await loading.close();
  const diskBytes = allocatedBytes(job.path) / job.keys;

  const db = openFilms(job);
  for (const key of written) db.get(key);
  const { ids, keys } = uniformTrace(job.keys, job.seed);
  collectGarbage();
  const laps = new Laps(keys.length, (from, to) => {
    for (let step = from; step < to; step++) {
      const value = db.get(keys[step]);
      const title = (Array.isArray(value) ? value[0] : value)?.Title;
      if (title !== films[ids[step] % films.length].Title) throw new Error(`Film ${ids[step]} is wrong.`);
    }
  });
  const getNs = await laps.timeWarm(job.windowMs);
  await db.close();
  return { loadNs: (loadMs * 1e6) / job.keys, getNs, diskBytes };
}
