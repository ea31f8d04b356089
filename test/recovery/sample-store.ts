import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { codeOf, freshPath, open, seeded } from '../support/stores';

export const SAMPLE_KEYS = 150;

/** A closed store of several segments, in which most keys have older values, and what it should hold. */
export async function sampleStore(index) {
  const path = freshPath();
  const random = seeded(5);
  const db = open(path, { index, encoding: 'string', segmentBytes: 4096 });
  const spaces = [db, db.keyspace('named', { encoding: 'json' })];
  const models = [new Map(), new Map()];
  for (let i = 0; i < 900; i++) {
    const [which, key] = [random(4) === 0 ? 1 : 0, random(SAMPLE_KEYS)];
    if (random(5) === 0) {
      spaces[which].delete(key);
      models[which].delete(key);
    } else {
      spaces[which].put(key, `value ${i} of ${key}`, i % 9 ? {} : { ttl: 1e10 });
      models[which].set(key, `value ${i} of ${key}`);
    }
  }
  await db.close();
  return { path, models };
}

export function copyOf(path) {
  const copy = freshPath();
  cpSync(path, copy, { recursive: true });
  return copy;
}

/** Reads everything in every way. Each read must be right or RIDDLE_CORRUPT. Returns how many were the latter. */
export async function readAll(path, models, options = undefined) {
  let corrupt = 0;
  const attempt = (read) => {
    const code = codeOf(read);
    if (code === 'RIDDLE_CORRUPT') corrupt++;
    else assert.equal(code, 'no error');
  };
  const opened = [];
  attempt(() => opened.push(open(path, options)));
  for (const db of opened) {
    for (const [i, space] of [db, db.keyspace('named')].entries()) {
      for (let key = 0; key < SAMPLE_KEYS + 20; key++) {
        attempt(() => assert.equal(space.get(key), models[i].get(key)));
        attempt(() => assert.equal(space.has(key), models[i].has(key)));
      }
      attempt(() => assert.equal(space.size, models[i].size));
      attempt(() => assert.deepEqual(new Map(space.entries()), models[i]));
      attempt(() => assert.deepEqual(new Map(space.range()), models[i]));
    }
    await db.close();
  }
  return corrupt;
}
