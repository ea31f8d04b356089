import { spawnSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { IS_LONG } from '../../support/length';
import {
  built,
  filesOf,
  freshPath,
  open,
  openChecked,
  repair,
  root,
  SimulatedMedium,
  seeded,
  verify,
} from '../../support/stores';

const data = (name) =>
  JSON.parse(readFileSync(join(root, `node_modules/vega-datasets/data/${name}.json`), 'utf8'));
const FILMS = data('movies').slice(0, 600);
const QUAKES = data('earthquakes').features.slice(0, 300);
const MANIFEST = 'riddle.manifest';

const manifestOf = (path, medium = built('media/file-medium').resolveMedium()) =>
  built('recovery/manifest').readManifest(medium.directory(path, false));

function fill(db, values) {
  for (const [key, value] of values.entries()) db.put(key, value);
}

test.each([
  ['films', FILMS, 0.55],
  ['nested features', QUAKES, 0.85],
])(
  '%s come back exactly in every handle, without their names, and getBytes gives plain MessagePack',
  (_, values, share) => {
    const db = openChecked();
    const other = openChecked({ readOnly: true }, db.path);
    fill(db, values);
    const plainBytes = values.reduce((sum, _, key) => sum + 20 + db.getBytes(key).length, 0);
    expect(db.stats().liveBytes).toBeLessThan(share * plainBytes);
    const snapshot = db.snapshot();
    for (const reader of [db, other, snapshot])
      expect(JSON.stringify([...reader.range()])).toBe(JSON.stringify([...values.entries()]));
    expect(values.map((_, key) => unpack(other.getBytes(key)))).toEqual(values);
  },
);

test('a transaction learns shapes as it goes, and undoing it leaves them good for the next', () => {
  const db = openChecked({ compression: true });
  const lists = FILMS.slice(8).map((_, i) => FILMS.slice(i, i + 8));
  expect(() => db.transaction(() => [fill(db, lists), JSON.parse('undo')])).toThrow(SyntaxError);
  expect([db.size, manifestOf(db.path).shapes[0]]).toEqual([0, Object.keys(FILMS[0])]);
  db.transaction(() => {
    fill(db, lists);
    expect(db.get(500)).toEqual(lists[500]);
  });
  expect(db.getMany([0, 500])).toEqual([lists[0], lists[500]]);
});

test('numbers in a shaped value keep every bit', () => {
  const db = openChecked();
  const numbers = [
    -0,
    0.001,
    0.1 + 0.2,
    327.67,
    327.68,
    -327.68,
    655.37,
    2 ** 32 + 0.5,
    1e300,
    Number.NaN,
    -1 / 0,
  ];
  for (let i = -3000; i < 3000; i += 7) numbers.push(i / 100, i / 10, i / 3);
  for (const [key, number] of numbers.toReversed().entries()) db.put(key, { number, list: [number] });
  expect([...db.range({ reverse: true })].map(([, value]) => value)).toEqual(
    numbers.map((number) => ({ number, list: [number] })),
  );
});

test('dictionaries stay plain maps, and the number of shapes is bounded', () => {
  const medium = new SimulatedMedium();
  const db = openChecked({ medium }, '/store');
  for (let i = 0; i < 10_000; i++) db.put(i % 50, { [`user ${i}`]: 1, [`user ${i + 1}`]: 2 });
  expect(manifestOf('/store', medium)).toMatchObject({ version: 1 });
  for (let shape = 0; shape < 300; shape++) db.put(shape, Array(1200).fill({ [`f${shape}`]: shape }));
  db.put('last', 1);
  expect(manifestOf('/store', medium).shapes).toHaveLength(256);
  db.put('both', [{ f3: 1 }, { f299: 2 }]);
  expect(db.get('both')).toEqual([{ f3: 1 }, { f299: 2 }]);
});

test('odd names, and fields that change while they are written, come back as they would from a plain map', () => {
  const db = openChecked();
  const odd = [
    JSON.parse('{"__proto__":1,"a":2}'),
    { '\ud800': 1 },
    { '': 1, 2: 1, '"}); throw 1; //\u2028': 1, constructor: 3 },
  ];
  for (let i = 0; i < 300; i++) for (const [key, value] of odd.entries()) db.put(key, value);
  for (let i = 0; i < 300; i++) expect(JSON.stringify(db.getMany([0, 1, 2]))).toBe(JSON.stringify(odd));
  for (let i = 0; i < 100; i++) db.put('k', { a: 1, b: 2 });
  const shrinking = {
    get a() {
      return Number(Reflect.deleteProperty(shrinking, 'b'));
    },
    b: 2,
  };
  db.put('k', shrinking);
  expect(db.get('k')).toEqual({ a: 1 });
});

async function collectedStore(index) {
  const path = freshPath();
  const db = open(path, { index, segmentBytes: 16_384 });
  const random = seeded(4);
  fill(db, FILMS);
  for (let i = 0; i < 3000; i++) {
    const key = random(FILMS.length);
    db.put(key, FILMS[key]);
  }
  await db.compact();
  const { collections } = db.stats();
  await db.close();
  return { path, collections };
}

test.each(['sphinx', 'dash'])(
  'on %s, each segment of a collected store defines its shapes once',
  async (index) => {
    const { path, collections } = await collectedStore(index);
    expect([collections > 3, verify(path).problems]).toEqual([true, []]);
    const filled = filesOf(path, '.segment')
      .map((name) => readFileSync(join(path, name), 'latin1'))
      .filter((text) => text.length > 64);
    expect(filled.length).toBeGreaterThan(4);
    expect(filled.map((text) => text.split('"Title"').length - 1)).toEqual(filled.map(() => 1));
  },
);

test('damage to the shapes of every segment costs no value, and neither does the loss of the manifest', async () => {
  const { path } = await collectedStore('sphinx');
  const [backup, withoutManifest, withoutRecords] = [freshPath(), freshPath(), freshPath()];
  const db = open(path, { readOnly: true });
  await db.backup(backup);
  rmSync(join(backup, MANIFEST));
  repair(backup, withoutManifest);
  for (const name of filesOf(path, '.segment')) {
    const bytes = readFileSync(join(path, name));
    if (bytes.includes('"Title"')) bytes[bytes.indexOf('"Title"')] ^= 1;
    writeFileSync(join(path, name), bytes, { flag: 'r+' });
  }
  repair(path, withoutRecords);
  for (const reader of [db, openChecked(undefined, withoutManifest), openChecked(undefined, withoutRecords)])
    expect([...reader.range()].map(([, value]) => value)).toEqual(FILMS);
  await db.close();
});

test('shapes are no garbage, and go with the last value', async () => {
  const { path } = await collectedStore('sphinx');
  const db = openChecked({ segmentBytes: 16_384 }, path);
  await db.compact();
  const { collections } = db.stats();
  await db.compact();
  expect(db.stats().collections).toBe(collections);
  db.clear();
  await db.compact();
  expect(filesOf(path, '.segment').some((name) => readFileSync(join(path, name)).includes('Title'))).toBe(
    false,
  );
});

test.each([['sphinx', 'flash', IS_LONG ? 90 : 45], ...(IS_LONG ? [['dash', 'pmem', 90]] : [])])(
  'on %s and %s, no crash while shapes are stored and collected loses a value',
  async (index, medium, puts) => {
    const report = await built('tools/testing').crashTest({
      medium,
      index,
      options: { segmentBytes: 2048, compression: true },
      async workload(db) {
        for (let i = 0; i < puts; i++) {
          db.put(
            i % 7,
            Array(3).fill(
              i < puts / 3 ? { alpha: i, beta: 'text '.repeat(i % 9) } : { gamma: i, delta: null },
            ),
          );
          if (i % 20 === 0) await db.flush();
        }
        await db.compact();
      },
    });
    expect(report.outcomes).toBeGreaterThan(100);
  },
);

test('shapes work where code may not be generated from strings', () => {
  const program = `const db = require(process.argv[1] + '/dist/engine').open(process.argv[2]);
    for (let i = 0; i < 500; i++) db.put(i, { first: i, second: [i] });
    console.log(JSON.stringify([...db.range()].at(-1)));`;
  const path = freshPath();
  const { stdout } = spawnSync(process.execPath, [
    '--disallow-code-generation-from-strings',
    '-e',
    program,
    root,
    path,
  ]);
  expect([JSON.parse(stdout), manifestOf(path).shapes]).toEqual([
    [499, { first: 499, second: [499] }],
    [['first', 'second']],
  ]);
});

test('beside a writer of an older release, objects keep their names and compression is DEFLATE', () => {
  const db = openChecked({ compression: true });
  const directory = built('media/file-medium').resolveMedium().directory(db.path, false);
  const seat = built('engine/sharing/locks').openLock(directory, 'seat-2.lock');
  expect(seat.tryAcquire('exclusive')).toBe(true);
  const lists = FILMS.slice(8, 200).map((_, i) => FILMS.slice(i, i + 8));
  fill(db, lists);
  expect([manifestOf(db.path).version, db.stats().liveBytes < 1500 * lists.length]).toEqual([1, true]);
  seat.close();
  for (let i = 0; i < 1100; i++) db.put('later', lists[0]);
  expect([manifestOf(db.path).version, db.get('later'), db.get(100)]).toEqual([2, lists[0], lists[100]]);
});
