// The contents of the stored fixtures, which use every part of the format. Run it to write those of a new version.
import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';

const IN_THE_YEAR_3000 = 32_503_680_000_000;
const ROOT_ENTRIES = [
  [-1.5, { born: new Date(-4_861_728_000_000), tags: new Set(['a']), big: 10n ** 30n }],
  [2, new Map([[1, Buffer.from('bytes')]])],
  ['', null],
  ['é\ud800', 'compressible '.repeat(30)],
  [Buffer.of(0, 255), [Float64Array.of(0.5)]],
  [['a', 1], 'expiring'],
];
const NUMBERS = Array.from({ length: 200 }, (_, i) => [i, `value ${i}`]);

export function expectFixtureContents(db) {
  assert.deepEqual([...db.range()], ROOT_ENTRIES);
  assert.equal(db.expiresAt(['a', 1]), IN_THE_YEAR_3000);
  assert.deepEqual(db.keyspaces(), ['binary', 'json', 'string']);
  assert.deepEqual([...db.keyspace('string').range()], NUMBERS);
  assert.deepEqual([...db.keyspace('json')], [['k', { a: [1] }]]);
  assert.deepEqual([...db.keyspace('binary')], [['k', Buffer.of(1)]]);
}

async function fill(db) {
  const [binary, json, string] = ['binary', 'json', 'string'].map((encoding) =>
    db.keyspace(encoding, { encoding }),
  );
  for (const [key] of NUMBERS) string.put(key, 'older');
  for (const [key, value] of NUMBERS.slice(0, 150)) string.put(key, value);
  db.put('deleted', 1);
  await db.compact();
  json.put('cleared', 1);
  db.put('expired', 1, { expiresAt: 1 });
  db.transaction(() => {
    json.clear();
    json.put('k', { a: [1] });
    binary.put('k', Buffer.of(1));
    db.delete('deleted');
  });
  for (const [key, value] of NUMBERS.slice(150)) string.put(key, value);
  for (const [key, value] of ROOT_ENTRIES)
    db.put(key, value, Array.isArray(key) ? { expiresAt: IN_THE_YEAR_3000 } : {});
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const { open } = createRequire(import.meta.url)('../../dist/engine');
  const stores = {};
  for (const name of ['sphinx', 'dht', 'turbohash', 'dash', 'cceh', 'level', 'crashed']) {
    const path = mkdtempSync(join(tmpdir(), 'riddledb-'));
    const db = open(path, {
      index: name === 'crashed' ? 'sphinx' : name,
      compression: true,
      segmentBytes: 4096,
    });
    await fill(db);
    if (name !== 'crashed') await db.close();
    stores[name] = Object.fromEntries(
      readdirSync(path).map((file) => [file, readFileSync(join(path, file), 'base64')]),
    );
    await db.close();
    rmSync(path, { recursive: true });
  }
  const file = new URL(`../fixtures/stores-v${Number(process.argv[2])}.json.gz`, import.meta.url);
  writeFileSync(file, gzipSync(JSON.stringify(stores)), { flag: 'wx' });
}
