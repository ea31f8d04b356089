import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { built, filesOf, freshPath, INDEXES, openChecked, root, verify } from '../support/stores';
import { expectFixtureContents } from './format-fixture.mjs';
import { orderNumbered } from './shapes-fixture.mjs';

/** `node test/recovery/format-fixture.mjs VERSION` writes the stores of a new version. Old ones are never rewritten. */
const VERSIONS = [1, 2];

function unpack(version, name, kind = 'stores') {
  const stores = JSON.parse(
    gunzipSync(readFileSync(join(root, 'test', 'fixtures', `${kind}-v${version}.json.gz`))),
  );
  const path = freshPath();
  mkdirSync(path);
  for (const [file, base64] of Object.entries(stores[name]))
    writeFileSync(join(path, file), base64, 'base64');
  return path;
}

const cases = VERSIONS.flatMap((version) => INDEXES.map((index) => [version, index]));

test.each(cases)('a closed store of format %i on %s opens whole, with its saved index', (version, index) => {
  const path = unpack(version, index);
  expect(verify(path).problems).toEqual([]);
  const db = openChecked(undefined, path);
  expect([db.stats().index, db.stats().openedFrom === 'log']).toEqual([index, false]);
  expectFixtureContents(db);
  db.put('new', 1);
});

test.each(VERSIONS)('a store of format %i opens whole after a crash, and from its log alone', (version) => {
  expectFixtureContents(openChecked(undefined, unpack(version, 'crashed')));
  const path = unpack(version, 'sphinx');
  for (const name of filesOf(path, '.checkpoint')) rmSync(join(path, name));
  expectFixtureContents(openChecked(undefined, path));
});

test('a store of format 2 with shapes and dictionaries, killed as it moved to its spare, opens whole', () => {
  const path = unpack(2, 'crashed', 'shapes');
  const directory = built('media/file-medium').resolveMedium().directory(path, false);
  const { shapes, isAhead } = built('recovery/manifest').readManifest(directory);
  directory.close();
  expect([isAhead, shapes.filter((entry) => entry.text).length, shapes.length]).toEqual([true, 2, 4]);
  const db = openChecked(undefined, path);
  const orders = Array.from({ length: 928 }, (_, id) => [id, orderNumbered(id)]);
  expect([[...db.range()], [...db.keyspace('json').range()]]).toEqual([orders, orders]);
});
