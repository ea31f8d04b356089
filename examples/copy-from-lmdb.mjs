// Copies an lmdb environment to a new store. Each named database becomes the keyspace of that name.
// Stop the application, then run `node copy-from-lmdb.mjs FROM TO [NAME...]`.
import { existsSync } from 'node:fs';
import { inspect } from 'node:util';
import { open as openLmdb } from 'lmdb';
import { open } from 'riddledb';

// lmdb does not store its options. Give the ones that the application opens each database with, such as
// `encoding`, `compression`, `keyEncoding`, `useVersions` and `sharedStructuresKey`. The root has no name.
function lmdbOptions(_name) {
  return {};
}

const [from, to, ...names] = process.argv.slice(2);
if (to === undefined || !existsSync(from) || existsSync(to)) {
  console.error('Usage: node copy-from-lmdb.mjs FROM TO [NAME...], where FROM exists and TO does not');
  process.exit(2);
}

function encodingOf(name) {
  const { encoding } = lmdbOptions(name);
  return ['json', 'string', 'binary'].includes(encoding) ? encoding : 'msgpack';
}

function copy(source, target, label, skipped = []) {
  for (const key of source.getKeys()) {
    if (skipped.includes(key)) continue;
    try {
      if (target.has(key)) throw new Error('it has several values (dupSort)');
      target.put(key, source.get(key));
    } catch (error) {
      console.error(`Did not copy ${inspect(key)} of ${label}: ${error.message}`);
      process.exitCode = 1;
    }
  }
  console.log(`Copied ${target.size} keys of ${label}.`);
}

const root = openLmdb({ ...lmdbOptions(), path: from, readOnly: true, maxDbs: names.length + 1 });
const db = open(to, { encoding: encodingOf() });

// The root also holds a record for each named database, under its name.
copy(root, db, 'the root', names);
for (const name of names) {
  copy(root.openDB(name, lmdbOptions(name)), db.keyspace(name, { encoding: encodingOf(name) }), name);
}

await db.close();
await root.close();
