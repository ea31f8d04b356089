import { expect, test } from 'vitest';
import { built, codeOf, open, SimulatedMedium, verify } from '../support/stores';

/** Each test is a kind of bug that another log-structured store has shipped. */

const { readManifest } = built('recovery/manifest');
const on = (medium, options = {}) =>
  open('/db', { medium, segmentBytes: 1024, encoding: 'string', ...options });
const filesOn = (medium, suffix) =>
  medium
    .directory('/db', false)
    .list()
    .filter((name) => name.endsWith(suffix))
    .sort();
const fill = (db, count, prefix = 'cold') =>
  Array.from({ length: count }, (_, i) => db.put(`${prefix} ${i}`, 'x'.repeat(40)));

function edit(medium, name, change) {
  const region = medium.directory('/db', false).map(name, true);
  change(region);
  region.close();
}

/** The store after a kill, from the log alone. */
function rebuilt(medium) {
  const copy = medium.afterKill();
  for (const name of filesOn(copy, '.checkpoint')) copy.directory('/db', false).remove(name);
  return on(copy);
}

/** Runs `work`, and gives `check` several outcomes of a power cut at each of its persistence points. */
async function cutEverywhere(medium, work, check) {
  const outcomes = [];
  medium.onPoint(({ index }) => {
    for (const keep of ['none', 'some', 'some'])
      outcomes.push(medium.afterPowerCut({ keep, seed: index * 3 + outcomes.length }));
  });
  await work();
  medium.onPoint(undefined);
  expect(outcomes.length).toBeGreaterThan(10);
  for (const outcome of outcomes) {
    check(on(outcome));
    outcome.reap();
  }
}

test.each([
  ['deleted', (db) => db.delete('k')],
  ['expired', (db) => db.put('k', 'brief', { ttl: 1 })],
])(
  "a %s key stays absent after its tombstone's segment is collected, and its value's is not",
  (_, remove) => {
    const medium = new SimulatedMedium();
    const db = on(medium, { segmentBytes: 4096 });
    db.put('k', 'old');
    fill(db, 200);
    const [oldest] = filesOn(medium, '.segment');
    remove(db);
    const withTombstone = filesOn(medium, '.segment').at(-1);
    medium.advance(5);
    for (let round = 0; round < 100; round++) fill(db, 10, 'hot');
    expect([oldest, withTombstone].map((name) => filesOn(medium, '.segment').includes(name))).toEqual([
      true,
      false,
    ]);
    expect(rebuilt(medium).get('k')).toBeUndefined();
  },
);

test.each([
  ['delete', (db) => db.delete('cold 1'), undefined],
  ['write', (db) => db.put('cold 1', 'newer'), 'newer'],
])('a copy never wins over a %s made at any step of a compaction', async (_, race, expected) => {
  let raced = 0;
  for (let turns = 0; turns === raced; turns++) {
    const medium = new SimulatedMedium();
    const db = on(medium);
    for (const count of [60, 1]) fill(db, count);
    for (let i = 2; i < 60; i += 5) db.delete(`cold ${i}`);
    let running = true;
    const compaction = db.compact().finally(() => {
      running = false;
    });
    for (let turn = 0; turn < turns; turn++) await undefined;
    if (running) raced++;
    race(db);
    await compaction;
    expect([db.get('cold 1'), rebuilt(medium).get('cold 1')]).toEqual([expected, expected]);
  }
  expect(raced).toBeGreaterThan(5);
});

function withUnsyncedTail() {
  const medium = new SimulatedMedium();
  const db = on(medium, { segmentBytes: 2 ** 16, durability: 'sync' });
  db.put('durable', 'yes');
  const [name] = filesOn(medium, '.segment');
  const durableEnd = medium.directory('/db', false).map(name, false).view.getInt32(56, true);
  for (const key of ['aaaa', 'bbbb', 'cccc']) db.put(key, 'tail');
  const crashed = medium.afterKill();
  edit(crashed, name, ({ view }) => {
    view.setInt32(56, durableEnd, true);
    view.setInt32(60, durableEnd ^ view.getInt32(40, true), true);
  });
  const hurt = (text) =>
    edit(crashed, name, ({ bytes }) => bytes.fill(0, bytes.indexOf(text), bytes.indexOf(text) + 1));
  return { crashed, hurt, name };
}

test('a torn tail is dropped, and what lay beyond it never becomes valid again', () => {
  const { crashed, hurt } = withUnsyncedTail();
  hurt('bbbb');
  const db = on(crashed);
  expect([...db.rangeKeys()]).toEqual(['aaaa', 'durable']);
  // As long as the torn record, so that the next leftover lines up behind it.
  db.put('dddd', 'tail');
  expect([...on(crashed.afterKill()).rangeKeys()]).toEqual(['aaaa', 'dddd', 'durable']);
});

test('damage before the durable point is reported, nothing is cut off, and a failed open changes no verdict', () => {
  const { crashed, hurt, name } = withUnsyncedTail();
  hurt('durable');
  const attempts = [1, 2].map(() => codeOf(() => on(crashed)));
  const { bytes } = crashed.directory('/db', false).map(name, false);
  expect([attempts, bytes.includes('cccc')]).toEqual([['RIDDLE_CORRUPT', 'RIDDLE_CORRUPT'], true]);
});

test('a failed append leaves no fragment for later records to hide behind', () => {
  const medium = new SimulatedMedium();
  const db = on(medium, { index: 'cceh' });
  medium.inject({ error: 'ENOSPC', on: 'resize', path: '.table', times: Infinity });
  let key = 0;
  while (
    codeOf(() => db.batch([key, -1 - key].map((key) => ({ type: 'put', key, value: 'v' })))) === 'no error'
  )
    key++;
  medium.clearFaults();
  db.put('later', 'v');
  for (const store of [db, rebuilt(medium)])
    expect([store.size, store.get(key), store.get('later')]).toEqual([2 * key + 1, undefined, 'v']);
});

test('a power cut while copies are swapped in leaves no index that points at a missing or replaced file', async () => {
  const medium = new SimulatedMedium();
  const db = on(medium);
  for (const count of [40, 15]) fill(db, count);
  db.flushSync();
  // Not durable, yet it makes a durable record dead.
  db.put('cold 39', 'newer');
  const check = (after) => expect([[...after.values()].length, after.has('cold 39')]).toEqual([40, true]);
  await cutEverywhere(medium, () => db.compact(), check);
});

test('the ids of segments are never used again', async () => {
  const medium = new SimulatedMedium();
  const [gone, present] = [new Set(), new Set()];
  for (let round = 0; round < 20; round++) {
    const db = on(medium);
    fill(db, 30);
    if (round % 2) db.clear();
    await db.compact();
    await db.close();
    const now = filesOn(medium, '.segment');
    expect(now.filter((name) => gone.has(name))).toEqual([]);
    for (const name of present) if (!now.includes(name)) gone.add(name);
    for (const name of now) present.add(name);
  }
  expect(gone.size).toBeGreaterThan(20);
});

test('a truncated checkpoint means a rebuild, which still checks every record', async () => {
  const medium = new SimulatedMedium();
  const db = on(medium);
  fill(db, 40);
  await db.close();
  edit(medium, filesOn(medium, '.checkpoint')[0], (region) => region.resize(100));
  const damaged = medium.afterKill();
  edit(damaged, filesOn(damaged, '.segment')[0], ({ bytes }) =>
    bytes.fill(0, bytes.indexOf('xxx'), bytes.indexOf('xxx') + 1),
  );
  expect([on(medium).size, codeOf(() => on(damaged))]).toEqual([40, 'RIDDLE_CORRUPT']);
});

test('an empty file with the next id, left by a crash, stops nothing', async () => {
  const medium = new SimulatedMedium();
  await on(medium).close();
  const directory = medium.directory('/db', false);
  directory.create(built('log/file-names').fileName(readManifest(directory).nextId, 'segment'), 0).close();
  const db = on(medium);
  fill(db, 60);
  await db.close();
  expect(verify('/db', { medium })).toMatchObject({ ok: true, keys: 60 });
});

test('a power cut during creation or rotation leaves a store that opens, with a prefix of the writes', async () => {
  const medium = new SimulatedMedium();
  const check = (after) =>
    expect(after.getMany(Array.from({ length: after.size }, (_, i) => `cold ${i}`))).not.toContain(undefined);
  await cutEverywhere(medium, () => fill(on(medium), 40), check);
});

test('recovery after a crash reads the tail, not the store', () => {
  const medium = new SimulatedMedium();
  fill(on(medium, { segmentBytes: 4096 }), 3000);
  const crashed = medium.afterKill();
  const { prototype } = built('log/segment').Segment;
  const { check } = prototype;
  let reads = 0;
  prototype.check = function counted(...args) {
    reads++;
    return check.apply(this, args);
  };
  try {
    expect(on(crashed).size).toBe(3000);
  } finally {
    prototype.check = check;
  }
  expect(reads).toBeLessThan(3000 / 2);
});

test('after a failed sync every handle refuses writes, and reopening makes the tail durable again', async () => {
  const medium = new SimulatedMedium();
  const [db, other] = [1, 2].map(() => on(medium, { segmentBytes: 2 ** 16, durability: 'sync' }));
  db.put('first', 'v');
  medium.inject({ error: 'EIO', on: 'sync' });
  const attempts = [
    () => db.put('failed', 'v'.repeat(3000)),
    () => db.flushSync(),
    () => db.put('k', 'v'),
    () => other.put('k', 'v'),
  ];
  expect([...attempts.map(codeOf), db.get('first')]).toEqual([...attempts.map(() => 'RIDDLE_IO'), 'v']);
  await expect(db.close()).rejects.toMatchObject({ code: 'RIDDLE_IO' });
  const reopened = on(medium, { durability: 'sync' });
  reopened.put('last', 'v');
  expect([...on(medium.afterPowerCut({ keep: 'none' })).range()]).toEqual([...reopened.range()]);
});

test('blocks are reserved before they are written, so a full disk is an error of the write', () => {
  const medium = new SimulatedMedium();
  const db = on(medium, { segmentBytes: 2 ** 20 });
  medium.capacityBytes = medium.usedBytes;
  expect([codeOf(() => db.put('k', 'v'.repeat(50_000))), db.size]).toEqual(['RIDDLE_NO_SPACE', 0]);
});

test('compacting twice and reopening finds every segment, and leaves no other file', async () => {
  const medium = new SimulatedMedium();
  const db = on(medium);
  for (const count of [50, 20]) {
    fill(db, count);
    await Promise.all([db.compact(), db.compact()]);
  }
  await db.close();
  const again = on(medium);
  expect([again.size, filesOn(medium, '.segment').length, filesOn(medium, '.checkpoint').length]).toEqual([
    50,
    again.stats().segments,
    1,
  ]);
});
