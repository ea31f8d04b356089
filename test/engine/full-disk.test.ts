import { spawnSync } from 'node:child_process';
import { appendFileSync, mkdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf, freshPath, INDEXES, open, SimulatedMedium, seeded, verify } from '../support/stores';

const mount = (...args) => spawnSync('mount', args).status === 0;
/** Mounting needs root. Without it the same scenes run on the simulated medium only. */
const canMount = process.platform === 'linux' && process.getuid() === 0;

function smallDisk(megabytes) {
  const folder = freshPath();
  mkdirSync(folder);
  if (!mount('-t', 'tmpfs', '-o', `size=${megabytes}m`, 'tmpfs', folder)) return undefined;
  onTestFinished(() => spawnSync('umount', ['-l', folder]));
  return join(folder, 'db');
}

const bytesFor = (key, bytes) => Buffer.alloc(bytes, key % 251);

function fillUp(db, from, valueBytes) {
  for (let key = from; ; key++) {
    const code = codeOf(() => db.put(key, bytesFor(key, valueBytes)));
    if (code === 'no error') continue;
    expect([code, db.has(key)]).toEqual(['RIDDLE_NO_SPACE', false]);
    return key;
  }
}

/** Fills the disk, reopens, deletes every key in a scattered order, and fills it again. */
async function fillAndRecover(path, options, valueBytes) {
  let db = open(path, { ...options, encoding: 'binary' });
  const count = fillUp(db, 0, valueBytes);
  const big = [
    { type: 'delete', key: 0 },
    { type: 'put', key: 'big', value: Buffer.alloc(2 ** 21) },
  ];
  expect(codeOf(() => db.batch(big))).toBe('RIDDLE_NO_SPACE');
  await db.close();
  db = open(path, options);
  expect([db.size, db.get(0), db.get(count - 1)]).toEqual([
    count,
    bytesFor(0, valueBytes),
    bytesFor(count - 1, valueBytes),
  ]);
  const random = seeded(count);
  const keys = Array.from({ length: count }, (_, key) => [random(2 ** 30), key]).sort((a, b) => a[0] - b[0]);
  expect(keys.filter(([, key]) => !db.delete(key))).toEqual([]);
  await db.compact();
  expect(fillUp(db, 0, valueBytes)).toBeGreaterThan(0.8 * count);
  db.clear();
  await db.compact();
  db.put('k', Buffer.alloc(2 ** 19));
  await db.close();
  expect(verify(path, options.medium && { medium: options.medium })).toMatchObject({ ok: true, keys: 1 });
}

describe.runIf(canMount)('on a small tmpfs', () => {
  test.for([...INDEXES.map((index) => [index, 400]), ['sphinx', 4], ['sphinx', 100_000]])(
    'a store on %s with values of %i bytes fills it, and wins the space back',
    async ([index, valueBytes], { skip }) => fillAndRecover(smallDisk(4) ?? skip(), { index }, valueBytes),
  );

  test.for(['sphinx', 'turbohash'])(
    'a store on %s deletes, compacts, closes and opens when another program took the rest',
    async (index, { skip }) => {
      const path = smallDisk(8) ?? skip();
      let db = open(path, { index, encoding: 'binary' });
      for (let key = 0; key < 6000; key++) db.put(key, bytesFor(key, 400));
      const ballast = join(dirname(path), 'ballast');
      const takeTheRest = () =>
        expect(() => appendFileSync(ballast, Buffer.alloc(2 ** 23))).toThrow(/ENOSPC/);
      takeTheRest();
      const count = fillUp(db, 6000, 400);
      await db.close();
      takeTheRest();
      db = open(path);
      for (let key = 0; key < count; key += 2) db.delete(key);
      await db.compact();
      expect(fillUp(db, count, 400) - count).toBeGreaterThan(1500);
      await db.close();
      rmSync(ballast);
      expect(verify(path).problems).toEqual([]);
    },
  );

  test.for(INDEXES)(
    'a store on %s is read from a read-only file system, cleanly closed or not',
    async (index, { skip }) => {
      const path = smallDisk(4) ?? skip();
      const db = open(path, { index });
      db.put('k', 'v');
      spawnSync('cp', ['-r', path, `${path}-copied-while-open`]);
      await db.close();
      expect(mount('-o', 'remount,ro', dirname(path))).toBe(true);
      for (const store of [path, `${path}-copied-while-open`]) {
        const reader = open(store, { readOnly: true });
        expect([[...reader], verify(store).ok, codeOf(() => open(store))]).toEqual([
          [['k', 'v']],
          true,
          'RIDDLE_READ_ONLY',
        ]);
        await reader.close();
      }
    },
  );
});

test.each(['sphinx', 'level'])(
  'a store on %s fills a small simulated device, and wins the space back',
  (index) => fillAndRecover('/db', { index, medium: new SimulatedMedium({ capacityBytes: 2 ** 21 }) }, 400),
);
