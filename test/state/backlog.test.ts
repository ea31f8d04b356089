import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  built,
  codeOf,
  filesOf,
  freshPath,
  open,
  openChecked,
  SimulatedMedium,
  seeded,
} from '../support/stores';
import { encodeProgram, fuzz, generateProgram } from '../tools/testing/compiled';

const { addon } = built('native/addon');
const { openHandle } = built('engine/open');
const { REFERENCE_KERNELS } = built('index/sphinx/reference-kernels');

/** A load is noticed after 32 new keys, and 8 records are worth a merge. */
const SMALL = { segmentBytes: 256 * 1024 };

/** The number of rows of each merge from now on. */
function watchMerges(kernels = addon) {
  const { sortRows } = kernels;
  const counts = [];
  const spy = vi.spyOn(kernels, 'sortRows').mockImplementation((rows, spare) => {
    counts.push(rows.length / 3);
    sortRows(rows, spare);
  });
  onTestFinished(() => spy.mockRestore());
  return () => counts;
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const versionOf = (path) => readFileSync(join(path, 'riddle.manifest')).readUInt32LE(12);

function load(db, first, end) {
  for (let id = first; id < end; id++) db.put(id, id);
}

describe.each([
  ['real files', () => undefined, addon],
  ['the simulated medium', () => new SimulatedMedium(), REFERENCE_KERNELS],
])('on %s', (_, makeMedium, kernels) => {
  test('a load leaves the keys, order, expiry, snapshots and live bytes that writing one at a time does', async () => {
    const merges = watchMerges(kernels);
    const outcomes = [];
    for (const isRead of [true, false]) {
      const path = freshPath();
      const options = { ...SMALL, medium: makeMedium() };
      const db = openChecked(options, path);
      const spaces = [db, db.keyspace('ordered', { ordered: true }), db.keyspace('cleared')];
      const model = new Map();
      const random = seeded(1);
      let [snapshot, seen] = [];
      for (let round = 0, next = 0; round < 8; round++) {
        if (round === 3) [snapshot, seen] = [db.snapshot(), new Map(model)];
        if (round === 5) spaces[2].clear();
        for (let step = 0; step < 2500; step++) {
          const space = spaces[round % 2 === 0 ? 0 : random(3)];
          const id = round > 0 && random(12) === 0 ? random(next) : next++;
          const value = step > 2000 ? { id, step } : step;
          space.put(id, value, round === 4 && step % 300 === 0 ? { expiresAt: 9e12 + step } : undefined);
          if (space === db) model.set(id, value);
          if (isRead) db.has(id);
        }
        for (let id = round; id < next; id += 97) expect(db.delete(id)).toBe(model.delete(id));
      }
      expect(new Map(db)).toEqual(model);
      expect(new Map(snapshot)).toEqual(seen);
      snapshot.close();
      const describeStore = (store) => ({
        sizes: [store.size, store.stats().keys, store.stats().liveBytes],
        ordered: [...store.keyspace('ordered').range()],
        expiries: [...model.keys()].map((id) => store.expiresAt(id)),
      });
      outcomes.push({ ...describeStore(db), expiryBytes: db.stats().expiryBytes });
      expect(sum(merges()) > 12_000).toBe(!isRead);
      if (isRead) continue;
      const replayed = open(path, { ...options, readOnly: true });
      expect(outcomes[0]).toMatchObject(describeStore(replayed));
      await replayed.close();
    }
    expect(outcomes[1]).toEqual(outcomes[0]);
  });
});

test('a rebuild merges, deletes and overwrites included', async () => {
  const path = freshPath();
  const db = open(path, SMALL);
  for (let id = 0; id < 20_000; id++) {
    db.put(id, id);
    if (id % 10 === 9) db.delete(id - 5);
    if (id % 20 === 19) db.put(id - 5, 'back');
  }
  const [entries, { liveBytes }] = [new Map(db), db.stats()];
  await db.close();
  for (const name of filesOf(path, '.checkpoint')) rmSync(join(path, name));
  const merges = watchMerges();
  const rebuilt = openChecked(undefined, path);
  expect(sum(merges())).toBeGreaterThan(22_000);
  expect([new Map(rebuilt), rebuilt.stats().liveBytes]).toEqual([entries, liveBytes]);
});

test('a backlog ends with its turn, and overwrites are not put off', async () => {
  const { handle, store: db } = openHandle(freshPath(), SMALL);
  onTestFinished(() => db.close());
  const waiting = () => handle.replica.contents.backlog.count;
  load(db, 0, 5000);
  expect(waiting()).toBeGreaterThan(4000);
  await null;
  expect(waiting()).toBe(0);
  load(db, 0, 500);
  await null;
  load(db, 500, 5000);
  expect(waiting()).toBeLessThan(64);
});

test('transactions of puts are a load too, and whatever reads in one sees every earlier write', () => {
  const merges = watchMerges();
  const db = openChecked(SMALL);
  const model = new Map();
  let next = 0;
  const loadSome = () => {
    for (let round = 0; round < 10; round++) {
      db.transaction(() => {
        for (const end = next + 100; next < end; next++) for (const value of [0, next]) db.put(next, value);
      });
    }
    for (let id = model.size; id < next; id++) model.set(id, id);
  };
  const dropped = db.keyspace('dropped');
  dropped.drop();
  const reads = [
    () => [db.put(next - 1, next - 1), dropped.put('defines', 'it again')],
    () => expect(db.get(next - 1)).toBe(next - 1),
    () => expect(db.size).toBe(next),
    () => expect([db.delete(next - 1), db.put(next - 1, next - 1)]).toEqual([true, undefined]),
    () => expect([db.deleteRange({ gte: next - 1 }), db.put(next - 1, next - 1)]).toEqual([1, undefined]),
    () => expect([...db.range({ reverse: true, limit: 1 })]).toEqual([[next - 1, next - 1]]),
    () => db.keyspace('other').clear(),
  ];
  for (const read of reads) {
    loadSome();
    db.transaction(() => [db.put(0, 0), read()]);
  }
  expect(sum(merges())).toBeGreaterThan(2500);
  expect(new Map(db)).toEqual(model);
});

test('a transaction stands if the index fails to take it in', () => {
  const db = openChecked(SMALL);
  db.put('first', 0);
  const spy = vi.spyOn(built('state/contents').Contents.prototype, 'applyRow').mockImplementationOnce(() => {
    throw new RangeError('Array buffer allocation failed');
  });
  onTestFinished(() => spy.mockRestore());
  db.transaction(() => load(db, 0, 200));
  expect([spy.mock.results[0].type, db.size, db.get(0), db.get(199)]).toEqual(['throw', 201, 0, 199]);
});

test('import merges across turns, and still names each repeated key', async () => {
  const [path, file] = [freshPath(), `${freshPath()}.csv`];
  const ids = Array.from({ length: 150_000 }, (_, row) => ([149_998, 149_999].includes(row) ? 7 : row));
  ids[20] = 19;
  writeFileSync(file, `id,padding\n${ids.map((id) => `${id},${'x'.repeat(60)}\n`).join('')}`);
  const merges = watchMerges();
  const { Loader } = built('tools/cli/importing/loader');
  const commit = vi.spyOn(Loader.prototype, 'commit');
  const report = vi.spyOn(built('tools/cli/importing/report'), 'report').mockImplementation(() => {});
  onTestFinished(() => [commit.mockRestore(), report.mockRestore(), rmSync(file)]);
  await built('tools/cli/importing/run').runImport(path, file, { key: ['id'] });
  expect(commit.mock.contexts[0].done).toMatchObject({
    added: 149_997,
    duplicates: 3,
    firstDuplicate: { line: 22 },
  });
  expect(Math.max(...merges())).toBeGreaterThan(60_000);
  expect(openChecked(undefined, path).size).toBe(149_997);
});

test('a backlog that spans turns outlasts the timer for as long as it grows', async () => {
  const { handle, store: db } = openHandle(freshPath(), SMALL);
  onTestFinished(() => db.close());
  const waiting = () => handle.replica.contents.backlog.count;
  const { loading } = handle.requireWriter();
  const beats = vi.spyOn(loading, 'isUnderWay');
  loading.spansTurns = true;
  load(db, 0, 5000);
  await vi.waitFor(() => expect(beats).toHaveBeenCalled(), { interval: 5, timeout: 20_000 });
  expect([beats.mock.results[0].value, beats.mock.calls.length > 1 || waiting() > 4000]).toEqual([
    true,
    true,
  ]);
  await vi.waitFor(() => expect(waiting()).toBe(0), { timeout: 20_000 });
});

test('a load that turns into overwrites of one key stays within the bound on disk', () => {
  const db = openChecked(SMALL);
  load(db, 0, 1000);
  let most = 0;
  for (let step = 0; step < 100_000; step++) {
    db.put('hot', 'x'.repeat(40));
    if (step % 2000 === 0)
      most = Math.max(
        most,
        sum(filesOf(db.path, '.segment').map((name) => statSync(join(db.path, name)).size)),
      );
  }
  expect(most).toBeLessThan(5 * SMALL.segmentBytes);
});

test('a load beside damaged records loses nothing else, and heals the keys that it writes', async () => {
  const path = freshPath();
  const first = open(path, { ...SMALL, encoding: 'string' });
  for (let id = 0; id < 4000; id++) first.put(id, id % 100 === 0 ? 'DAMAGE' : 'sound');
  await first.close();
  const file = join(path, filesOf(path, '.segment')[0]);
  writeFileSync(file, readFileSync(file, 'latin1').replaceAll('DAMAGE', 'damage'), 'latin1');
  const merges = watchMerges();
  const db = open(path, SMALL);
  onTestFinished(() => db.close());
  for (let id = 4000; id < 24_000; id++) db.put(id === 5000 ? 100 : id, 'new');
  const outcomes = Array.from({ length: 24_000 }, (_, id) =>
    codeOf(() => expect(db.has(id)).toBe(id !== 5000)),
  );
  const failed = [...outcomes.keys()].filter((id) => outcomes[id] !== 'no error' && id !== 5000);
  expect(failed).toEqual(Array.from({ length: 40 }, (_, i) => 100 * i).filter((id) => id !== 100));
  expect([db.get(100), merges().length > 0]).toEqual(['new', true]);
});

test('a checkpoint that is made during a load has every record up to its point', () => {
  const merges = watchMerges();
  const db = openChecked(SMALL);
  load(db, 0, 100_000);
  const reader = openChecked({ readOnly: true }, db.path);
  expect([reader.stats().openedFrom, reader.size]).toEqual(['checkpoint', 100_000]);
  expect(sum(merges())).toBeGreaterThan(80_000);
});

test('a large index is saved in version 2, once no older release is writing, and stays small when it is mapped', async () => {
  const KEYS = 145_000;
  const path = freshPath();
  const db = open(path, SMALL);
  // Such a writer holds a seat, and no badge.
  const directory = built('media/file-medium').resolveMedium().directory(path, false);
  const seat = built('engine/sharing/locks').openLock(directory, 'seat-2.lock');
  expect(seat.tryAcquire('exclusive')).toBe(true);
  load(db, 0, KEYS);
  db.put(0, 0);
  await db.compact();
  const bytesAKey = async (options) => {
    const store = open(path, options);
    expect([store.stats().openedFrom, store.size, store.get(KEYS - 1)]).toEqual([
      'checkpoint',
      KEYS,
      KEYS - 1,
    ]);
    const { indexBytes } = store.stats();
    await store.close();
    return Math.ceil(indexBytes / KEYS);
  };
  expect([versionOf(path), await bytesAKey({ readOnly: true }), db.stats().indexBytes < 7 * KEYS]).toEqual([
    1,
    12,
    true,
  ]);
  await db.close();
  seat.close();

  const later = open(path);
  load(later, 0, 1000);
  await later.close();
  expect([versionOf(path), await bytesAKey({ readOnly: true })]).toEqual([2, 7]);

  // A damaged narrow group is filled again from the log.
  const file = join(path, filesOf(path, '.checkpoint')[0]);
  const bytes = readFileSync(file);
  writeFileSync(file, bytes.fill(255, bytes.length / 2, bytes.length / 2 + 64));
  const mended = open(path);
  onTestFinished(() => mended.close());
  load(mended, KEYS, KEYS + 20_000);
  let wrong = 0;
  for (let id = 1; id < KEYS + 20_000; id++) wrong += Number(mended.get(id) !== id);
  expect([wrong, mended.stats().openedFrom]).toEqual([0, 'log']);
});

test('collection fills the reserve bits of the keys that it moves', async () => {
  const { handle, store: db } = openHandle(freshPath(), SMALL);
  onTestFinished(() => db.close());
  for (let id = 0; id < 30_000; id++) {
    db.put(id, id);
    db.size;
  }
  const falseReads = () => {
    const random = seeded(2);
    let reads = 0;
    const absent = { matches: () => ++reads < 0 };
    for (let i = 0; i < 40_000; i++)
      handle.replica.contents.index.find(random(2 ** 32) | 0, random(2 ** 32) | 0, absent);
    return reads / 40_000;
  };
  expect(falseReads()).toBeGreaterThan(0.11);
  for (let id = 0; id < 30_000; id += 1000) db.put(id, 0);
  await db.compact();
  expect(falseReads()).toBeLessThan(2 ** -4);
});

test('the fuzzer reaches merges', async () => {
  const merges = watchMerges(REFERENCE_KERNELS);
  await fuzz({ replay: encodeProgram({ ...generateProgram(1, 1, { index: 'sphinx' }), stride: 100 }) });
  expect(merges().length).toBeGreaterThan(3);
});

test.runIf(addon.discardPages)(
  'large backlogs of two stores never share memory, and a used one comes back empty',
  () => {
    const { takeRows, releaseRows } = built('index/sphinx/row-memory');
    const stores = [openChecked(), openChecked()];
    for (const round of [0, 1])
      for (const [i, db] of stores.entries())
        load(db, 1e6 * i + 1e5 * round, 1e6 * i + 1e5 * round + 80_000 + 20_000 * i);
    const used = takeRows(1e6).fill(7);
    releaseRows(used);
    const again = takeRows(1e6);
    expect([again === used, again[1e6], takeRows(1e6) === used]).toEqual([true, 0, false]);
    expect(stores.map((db) => [db.size, db.get(1e5), db.get(11e5)])).toEqual([
      [160_000, 1e5, undefined],
      [200_000, undefined, 11e5],
    ]);
  },
);
