import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  codeOf,
  eventually,
  freshPath,
  INDEXES,
  open,
  openChecked,
  repair,
  SimulatedMedium,
  verify,
} from '../support/stores';

const range = (count) => Array.from({ length: count }, (_, i) => i);

describe('transactions', () => {
  test('an async function is refused before it runs, and a returned promise undoes the writes', () => {
    const db = openChecked();
    const attempts = [async () => db.put('a', 1), () => Promise.resolve(db.put('b', 1))];
    expect(attempts.map((fn) => codeOf(() => db.transaction(fn)))).toEqual(
      Array(2).fill('RIDDLE_INVALID_ARGUMENT'),
    );
    expect(db.size).toBe(0);
  });

  test('other handles and snapshots see nothing of a transaction until it has returned', () => {
    const db = openChecked();
    const other = openChecked(undefined, db.path);
    const seen = db.transaction(() => {
      db.put('k', 1);
      db.keyspace('new').put('k', 2);
      return [other.get('k'), other.keyspaces(), db.snapshot().get('k'), codeOf(() => other.put('x', 1))];
    });
    expect([seen, other.get('k'), other.keyspace('new').get('k')]).toEqual([
      [undefined, [], undefined, 'RIDDLE_LOCKED'],
      1,
      2,
    ]);
  });

  test('a keyspace first opened in a transaction that is undone still works', () => {
    const db = openChecked();
    let space = db;
    const undone = () => {
      space = db.keyspace('a', { encoding: 'string' });
      space.put('a', 'lost');
      throw new Error('undo');
    };
    expect(() => db.transaction(undone)).toThrow('undo');
    expect([db.keyspaces(), space.size]).toEqual([[], 0]);
    space.put('a', 'kept');
    expect([db.keyspace('a').encoding, [...db.keyspace('a')]]).toEqual(['string', [['a', 'kept']]]);
  });

  test('a stack overflow in the middle of a write leaves a sound store', () => {
    const db = openChecked();
    const returned = new Set();
    let next = 0;
    const dive = () => {
      try {
        dive();
      } catch {
        const key = next++;
        db.put(key, key);
        returned.add(key);
      }
    };
    for (let i = 0; i < 3; i++) dive();
    db.put('after', 1);
    expect(next).toBeGreaterThan(returned.size);
    expect([...returned].map((key) => db.get(key))).toEqual([...returned]);
    expect(openChecked(undefined, db.path).get('after')).toBe(1);
  });
});

describe('keyspaces', () => {
  test('a thousand keyspaces stay apart, and cost little', async () => {
    const db = openChecked();
    for (const i of range(1000)) db.keyspace(`space ${i}`).put('k', i);
    await db.close();
    const again = openChecked(undefined, db.path);
    expect(range(1000).map((i) => again.keyspace(`space ${i}`).get('k'))).toEqual(range(1000));
    expect([again.keyspaces().length, again.size, again.stats().keys]).toEqual([1000, 0, 1000]);
    expect(again.stats().diskBytes + again.stats().indexBytes).toBeLessThan(2 ** 20);
  });

  test('a dropped keyspace is gone with its encoding, also after collection and repair', async () => {
    const db = openChecked();
    const [old, other] = [db.keyspace('a', { encoding: 'string' }), db.keyspace('b')];
    for (const space of [old, other]) space.put('k', 'v');
    const before = db.snapshot();
    for (const space of [old, other]) space.drop();
    await db.compact();
    expect([db.keyspaces(), old.size, before.keyspace('a').get('k'), codeOf(() => db.drop())]).toEqual([
      [],
      0,
      'v',
      'RIDDLE_INVALID_ARGUMENT',
    ]);
    db.keyspace('a', { encoding: 'json' }).put('k', 1);
    const copy = freshPath();
    repair(db.path, copy);
    expect([openChecked(undefined, copy).keyspaces(), codeOf(() => old.get('k'))]).toEqual([
      ['a'],
      'RIDDLE_INVALID_ARGUMENT',
    ]);
  });

  test('clear writes one record, whatever the size, and leaves other keyspaces alone', () => {
    const db = openChecked();
    db.keyspace('kept').put('k', 1);
    for (const i of range(5000)) db.put(i, i);
    const before = verify(db.path).records;
    db.clear();
    expect([verify(db.path).records - before, db.size, db.get(1), db.keyspace('kept').size]).toEqual([
      1,
      0,
      undefined,
      1,
    ]);
  });
});

describe('expiry', () => {
  test('an expired key is absent at once, and its older value never returns', async () => {
    const medium = new SimulatedMedium();
    const db = open('/db', { medium, segmentBytes: 512 });
    db.put('k', 'old');
    for (const i of range(40)) db.put(i, i);
    db.put('k', 'new', { ttl: 10 });
    medium.advance(9);
    expect([db.get('k'), db.size]).toEqual(['new', 41]);
    medium.advance(1);
    expect([
      db.get('k'),
      db.has('k'),
      db.size,
      db.stats().keys,
      [...db.keys()].length,
      db.delete('k'),
    ]).toEqual([undefined, false, 40, 40, 40, false]);
    for (const i of range(400)) {
      db.put(20 + (i % 20), i);
      if (i % 20 === 0) expect(open('/db', { medium: medium.afterKill() }).get('k')).toBeUndefined();
    }
  });

  test('the space of expired keys comes back with no one reading or writing', async () => {
    const db = openChecked({ encoding: 'binary' });
    for (const i of range(3000)) db.put(i, Buffer.alloc(1000), { ttl: 300 });
    await eventually(() => db.stats().diskBytes < 2 ** 20);
    expect([db.size, db.stats().liveBytes < 100]).toEqual([0, true]);
  });

  test('renewing one key again and again does not grow the expiry queue', () => {
    const db = openChecked({ segmentBytes: 2 ** 20 });
    const expiresAt = Date.now() + 1e9;
    for (const i of range(60_000)) db.put('session', i, i % 2 ? { ttl: 1e9 } : { expiresAt });
    expect(db.stats().expiryBytes).toBeLessThan(300_000);
  });
});

describe('walks', () => {
  test.each(INDEXES)(
    'on %s each key comes once, though all are rewritten, collected and outgrown meanwhile',
    async (index) => {
      const db = openChecked({ index, segmentBytes: 2 ** 16, medium: new SimulatedMedium() }, '/db');
      for (const i of range(3000)) db.put(i, 0);
      const seen = [];
      for (const key of db.keys()) {
        if (typeof key !== 'number') continue;
        seen.push(key);
        db.put(key, 1);
        for (const extra of ['a', 'b']) db.put([extra, key], 0);
        if (seen.length % 1000 === 0) await db.compact();
      }
      expect(seen.sort((a, b) => a - b)).toEqual(range(3000));
    },
  );

  test.each([false, true])(
    'each step of a range sees the writes before it (in a transaction: %s)',
    (inside) => {
      const db = openChecked();
      for (const i of range(100)) db.put(i, 'old');
      const seen = [];
      const walk = () => {
        for (const [key, value] of db.range({ limit: 1000 })) {
          seen.push([key, value]);
          if (key % 20 !== 0) continue;
          db.batch([
            { type: 'put', key: key + 0.5, value: 'added' },
            { type: 'delete', key: key + 1 },
          ]);
          db.put(key + 2, 'new');
        }
      };
      if (inside) db.transaction(walk);
      else walk();
      expect([seen.length, seen.slice(20, 23), seen]).toEqual([
        100,
        [
          [20, 'old'],
          [20.5, 'added'],
          [22, 'new'],
        ],
        [...db.range()],
      ]);
    },
  );

  test('a store that never asks for a range keeps no order', () => {
    const db = openChecked();
    for (const i of range(1000)) db.put(i, i);
    expect([[...db].length, db.stats().orderBytes]).toEqual([1000, 0]);
    expect([...db.rangeKeys({ gt: 997 })]).toEqual([998, 999]);
    expect(db.stats().orderBytes).toBeGreaterThan(0);
  });
});

describe('backup', () => {
  test.each(['sphinx', 'dash'])(
    'on %s holds the moment of the call, while writes and collection go on',
    async (index) => {
      const db = openChecked({ index, segmentBytes: 2 ** 16 });
      const write = (round) =>
        db.transaction(() => range(1000).map((i) => db.put(i, [round, 'x'.repeat(100)])));
      for (const round of range(3)) write(round);
      const copy = freshPath();
      await db.backup(copy, { onProgress: () => write(9) });
      expect(db.get(0)[0]).toBe(9);
      const restored = openChecked(undefined, copy);
      expect([
        new Set([...restored.values()].map(([round]) => round)),
        restored.size,
        restored.stats().index,
      ]).toEqual([new Set([2]), 1000, index]);
    },
  );

  test('never writes over files, or into the store itself', async () => {
    const db = openChecked();
    const taken = freshPath();
    mkdirSync(taken);
    writeFileSync(join(taken, 'mine'), 'x');
    for (const path of [taken, db.path, join(db.path, 'inside')]) {
      await expect(db.backup(path)).rejects.toMatchObject({ code: 'RIDDLE_INVALID_ARGUMENT' });
    }
    const twice = freshPath();
    const outcomes = await Promise.allSettled([db.backup(twice), db.backup(twice)]);
    expect([outcomes.map(({ status }) => status), verify(twice).ok]).toEqual([
      ['fulfilled', 'rejected'],
      true,
    ]);
  });
});
