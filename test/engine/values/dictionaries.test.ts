import { randomBytes } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { pack, unpack } from 'msgpackr';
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
  seeded,
  verify,
} from '../../support/stores';

const FILMS = JSON.parse(
  readFileSync(join(root, 'node_modules/vega-datasets/data/movies.json'), 'utf8'),
).slice(0, 1500);
const COMPRESSED = { compression: true };

const listOf = (path) =>
  built('recovery/manifest').readManifest(built('media/file-medium').resolveMedium().directory(path, false))
    .shapes ?? [];
const dictionariesOf = (path) => listOf(path).filter((entry) => !Array.isArray(entry));
const valuesOf = (reader) => [...reader.range()].map(([, value]) => value);

function fill(db, values) {
  for (const [key, value] of values.entries()) db.put(key, value);
}

test.each([
  ['msgpack', FILMS, 0.8],
  ['json', FILMS, 0.45],
  ['string', FILMS.map((film) => JSON.stringify(film)), 0.45],
  ['binary', FILMS.map((film) => Buffer.from(pack(film))), 0.5],
])('small %s values shrink, and come back in every handle', async (encoding, values, share) => {
  const [db, plain] = [openChecked({ encoding, ...COMPRESSED }), openChecked({ encoding })];
  const other = openChecked({ readOnly: true }, db.path);
  for (const store of [db, db, plain]) fill(store, values);
  expect(db.stats().liveBytes).toBeLessThan(share * plain.stats().liveBytes);
  const snapshot = db.snapshot();
  db.put(1000, values[0]);
  expect(isDeepStrictEqual(valuesOf(snapshot), values)).toBe(true);
  await db.transactionAsync(async (tx) => tx.put(1000, values[1000]));
  for (const reader of [db, other, openChecked(undefined, db.path)])
    expect(isDeepStrictEqual(valuesOf(reader), values)).toBe(true);
  expect(values.filter((_, key) => !other.getBytes(key).equals(plain.getBytes(key)))).toEqual([]);
  expect(await other.getManyAsync([0, 1499])).toEqual([values[0], values[1499]]);
});

test('shaped values, bytes that were given, and values of every size share one dictionary', () => {
  const db = openChecked(COMPRESSED);
  fill(db, FILMS);
  const values = [FILMS[0], new Map(Object.entries(FILMS[1])), randomBytes(200)];
  for (const length of [8188, 8189, 8190, 8191, 70_000])
    values.push('Original Screenplay'.padEnd(length, 'ab'));
  fill(db, values);
  db.putBytes('given', pack(FILMS[2]));
  expect([db.getMany([...values.keys()]), db.get('given')]).toEqual([values, FILMS[2]]);
  expect([db.getBytes('given').equals(pack(FILMS[2])), unpack(db.getBytes(0))]).toEqual([true, FILMS[0]]);
  expect(dictionariesOf(db.path).length).toBe(1);
});

test('a dictionary holds nothing that only a few keys have, however often they are written', () => {
  const db = openChecked({ encoding: 'json', ...COMPRESSED });
  for (const [key, film] of FILMS.entries()) {
    db.put(key, film);
    db.put(`user ${key % 7}`, { ...film, secret: 'correct horse battery staple' });
  }
  const text = Buffer.from(dictionariesOf(db.path)[0].text, 'base64').toString();
  expect([text.includes('Production Budget'), text.includes('horse')]).toEqual([true, false]);
});

test('each keyspace has its own while there is room, and noise gets none', () => {
  const db = openChecked();
  fill(
    db.keyspace('noise', COMPRESSED),
    FILMS.map(() => Buffer.concat([Buffer.from('common'), randomBytes(100)])),
  );
  const names = Array.from({ length: 12 }, (_, i) => `films ${i}`);
  const some = FILMS.slice(0, 300);
  for (const name of names) fill(db.keyspace(name, { encoding: 'json', ...COMPRESSED }), some);
  const having = dictionariesOf(db.path).map(({ keyspace }) => keyspace);
  expect([having.length > 3, having.length < 12, having]).toEqual([
    true,
    true,
    names.slice(0, having.length),
  ]);
  for (const name of names) expect(valuesOf(db.keyspace(name))).toEqual(some);
  expect(JSON.stringify(listOf(db.path)).length).toBeLessThan(24 * 1024);
  fill(db, FILMS);
  expect(listOf(db.path).at(-1)).toEqual(Object.keys(FILMS[0]));
});

test('a dictionary that another writer forestalled is dropped', () => {
  const first = openChecked({ encoding: 'json', ...COMPRESSED });
  const second = openChecked(COMPRESSED, first.path);
  const { shapes } = built('engine/store').OpenStore.handleOf(second);
  for (let key = 0; shapes.wanted.length === 0; key++) second.put(key, FILMS[key + 700]);
  fill(first, FILMS);
  second.put(0, FILMS[0]);
  expect([shapes.wanted, dictionariesOf(first.path).length, valuesOf(second)]).toEqual([[], 1, FILMS]);
});

test.each([false, true])(
  'after collection (packed: %s), neither the loss of the manifest nor damage to every copy in the log costs a value',
  async (isPacked) => {
    const path = freshPath();
    const db = open(path, { encoding: 'json', segmentBytes: 131_072, ...COMPRESSED });
    const random = seeded(5);
    fill(db, FILMS);
    for (let i = 0, key = 0; i < 5000; i++, key = random(FILMS.length)) db.put(key, FILMS[key]);
    await db.compact({ pack: isPacked });
    const [backup, withoutManifest, withoutRecords] = [freshPath(), freshPath(), freshPath()];
    await db.backup(backup);
    await db.close();
    expect(verify(path).problems).toEqual([]);
    rmSync(join(backup, 'riddle.manifest'));
    repair(backup, withoutManifest);
    const [{ text }] = dictionariesOf(path);
    const damaged = filesOf(path, '.segment').filter((name) => {
      const bytes = readFileSync(join(path, name));
      const at = bytes.indexOf(text);
      if (at >= 0) writeFileSync(join(path, name), bytes.fill(0, at, at + 1), { flag: 'r+' });
      return at >= 0;
    });
    expect(damaged.length).toBeGreaterThan(1);
    repair(path, withoutRecords);
    for (const copy of [withoutManifest, withoutRecords])
      expect(valuesOf(openChecked(undefined, copy))).toEqual(FILMS);
  },
);

test('no crash while a dictionary is stored and first used loses a value', async () => {
  const seen = new Set();
  await built('tools/testing').crashTest({
    options: { encoding: 'json', segmentBytes: 131_072, ...COMPRESSED },
    stride: IS_LONG ? 1 : 5,
    async workload(db) {
      db.transaction(() => fill(db, FILMS.slice(0, 150)));
      for (let key = 150; key < 190; key++) {
        db.put(key, FILMS[key]);
        if (key % 10 === 0) await db.flush();
      }
      await db.compact();
    },
    check(db) {
      expect(isDeepStrictEqual(valuesOf(db), FILMS.slice(0, db.size))).toBe(true);
      seen.add(db.stats().liveBytes / db.size < 350);
    },
  });
  expect(seen.size).toBe(2);
});
