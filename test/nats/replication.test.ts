import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { someOf } from '../support/length';
import {
  codeOf,
  freshPath,
  INDEXES,
  open,
  openChecked,
  repair,
  SimulatedMedium,
  seeded,
  verify,
} from '../support/stores';
import { contentsOf, hasServer, rejectionOf, scene, sharedServer } from './support';

const SMALL = { segmentBytes: 64 * 1024 };
const CODEC = { encode: (number) => Buffer.from([number]), decode: (bytes) => bytes[0] };

/** Random commits of every kind, through one of several handles. */
function scribble(handles, random, count) {
  const kinds = [
    ['plain', {}, () => ({ id: random(99), name: 'n'.repeat(random(40)), price: random(999) / 100 })],
    ['packed', { compression: true }, () => ({ id: random(99), text: 'ab'.repeat(40 + random(99)) })],
    ['text', { encoding: 'string' }, () => `t\ud800${random(999)}`],
    ['json', { encoding: 'json' }, () => [random(9), null]],
    ['bytes', { encoding: 'binary' }, () => Buffer.alloc(random(300), random(256))],
    ['custom', { encoding: CODEC }, () => random(256)],
  ];
  const keyOf = () => [`k${random(30)}`, random(30), ['a', random(30)], Buffer.from([random(30)])][random(4)];
  const change = (db) => {
    const [name, options, make] = kinds[random(kinds.length)];
    const keyspace = name === 'plain' ? db : db.keyspace(name, options);
    const dice = random(200);
    if (dice === 0) keyspace.clear();
    else if (dice === 1 && keyspace !== db) keyspace.drop();
    else if (dice < 40) keyspace.delete(keyOf());
    else keyspace.put(keyOf(), make(), dice < 60 ? { ttl: 3_600_000 } : undefined);
  };
  for (let i = 0; i < count; i++) {
    const db = handles[random(handles.length)];
    if (random(8) > 0) change(db);
    else db.transaction(() => Array.from({ length: 5 }, () => change(db)));
  }
}

describe.runIf(hasServer('the tests of publish and follow'))('replication', () => {
  const server = sharedServer();

  test.each(someOf(INDEXES))(
    'followers on %s equal the leader, whether they started early or late',
    async (index) => {
      const { leader, follower } = await scene(server);
      const { db, link } = await leader({ ...SMALL, index }, { snapshotBytes: 50_000 });
      const other = open(db.path, SMALL);
      onTestFinished(() => other.close());
      const store = { ...SMALL, index };
      const early = await follower(freshPath(), { store });
      const random = seeded(index.length);
      for (let round = 0; round < 12; round++) {
        scribble([db, other], random, 200);
        await link.flush();
        await early.catchUp();
        expect(contentsOf(early.store)).toEqual(contentsOf(db));
      }
      const late = await follower(freshPath(), { store });
      await late.catchUp();
      expect(contentsOf(late.store)).toEqual(contentsOf(db));
      expect([...late.store.range()]).toEqual([...db.range()]);
      expect(db.stats().collections).toBeGreaterThan(0);
      expect(link.stats()).toMatchObject({ lagBytes: 0, lagMs: 0 });
      expect(link.stats().snapshots).toBeGreaterThan(2);
      expect(early.stats()).toMatchObject({ lagMessages: 0, lagMs: 0, snapshots: 1 });
    },
  );

  test('a stream begun on a store with data starts from a snapshot of several parts', async () => {
    const { link, follower, state, stream } = await scene(server);
    const db = openChecked({ encoding: 'binary' });
    for (let i = 0; i < 60; i++) db.put(i % 50, randomBytes(100_000));
    await link(db);
    const { store } = await follower(freshPath(), { store: SMALL });
    expect([store.encoding, store.size]).toEqual(['binary', 50]);
    expect(await state(`OBJ_riddledb-${stream}`)).toMatchObject({ consumer_count: 0 });
    expect([...db].every(([key, value]) => value.equals(store.get(key)))).toBe(true);
  });

  test('values that need the dictionary of their leader arrive whole, in commits and in a snapshot', async () => {
    const { leader, follower } = await scene(server);
    const { db, link } = await leader({ encoding: 'json', compression: true }, { snapshotBytes: 50_000 });
    const early = await follower();
    const value = (id) => ({
      id,
      status: 'waiting for the warehouse to confirm',
      carrier: 'by road and by sea',
    });
    for (let id = 0; id < 2000; id++) db.put(id, value(id));
    expect(db.stats().liveBytes).toBeLessThan(0.8 * 2000 * JSON.stringify(value(1)).length);
    await link.flush();
    for (const each of [early, await follower()]) {
      await each.catchUp();
      expect([...each.store.range()]).toEqual([...db.range()]);
    }
  });

  test('a transaction larger than a message arrives whole or not at all', async () => {
    const { leader, follower, state } = await scene(server);
    const { db, link } = await leader({ encoding: 'binary' });
    const { store } = await follower();
    db.transaction(() => {
      for (let i = 0; i < 3000; i++) db.put(i, Buffer.alloc(i === 7 ? 2_000_000 : 1000, i));
    });
    const sizes = new Set();
    for (; !sizes.has(3000); await new Promise(setImmediate)) sizes.add(store.size);
    await link.flush();
    expect([...sizes]).toEqual([0, 3000]);
    expect(store.get(7).equals(db.get(7))).toBe(true);
    expect((await state()).messages).toBeGreaterThan(9);
  });

  test('a leader and a follower that restart go on with no gap, no repeat and no snapshot', async () => {
    const { link, follower, state } = await scene(server);
    const [path, copy] = [freshPath(), freshPath()];
    for (let round = 0; round < 3; round++) {
      const db = open(path);
      db.keyspace('brief').put(round, 'unsent when it was cleared');
      db.keyspace('brief').clear();
      const made = await link(db);
      db.put(round, 'x'.repeat(10_000));
      await made.close();
      const running = await follower(copy);
      await running.catchUp();
      expect(contentsOf(running.store)).toEqual(contentsOf(db));
      expect([made.stats().snapshots, running.stats().snapshots]).toEqual(round === 0 ? [1, 1] : [0, 0]);
      await running.store.compact();
      await Promise.all([running.close(), db.compact()]);
      await db.close();
    }
    expect(Math.floor((await state()).bytes / 10_000)).toBe(3);
  });

  test('only what is durable is sent', async () => {
    const { leader, connection, stream } = await scene(server);
    const { db } = await leader({ flushIntervalMs: 3_600_000 });
    const file = join(
      db.path,
      readdirSync(db.path).find((name) => name.endsWith('.segment')),
    );
    const subscription = connection.subscribe(`riddledb.${stream}.commits`, { max: 5 });
    await connection.flush();
    db.put(0, 0);
    for await (const { data } of subscription) {
      const sentTo = Number(
        /"to":\{"segment":\d+,"offset":(\d+)/.exec(Buffer.from(data).toString('latin1'))[1],
      );
      expect(readFileSync(file).readInt32LE(56)).toBeGreaterThanOrEqual(sentTo);
      db.put(sentTo, 0);
    }
  });

  test('the stream and its snapshots stay bounded, and a follower that fell behind starts afresh', async () => {
    const { leader, follower, state, stream } = await scene(server);
    const { db, link } = await leader({ ...SMALL, encoding: 'string' }, { snapshotBytes: 100_000 });
    const path = freshPath();
    db.put('deleted', 'soon');
    await link.flush();
    const first = await follower(path);
    await first.catchUp();
    await first.close();
    const reader = open(path, { readOnly: true });
    onTestFinished(() => reader.close());
    const before = reader.snapshot();
    expect([...reader.rangeKeys()]).toEqual(['deleted']);
    db.delete('deleted');
    for (let i = 0; i < 3000; i++) {
      db.put(i % 20, String(i).padEnd(1000));
      if (i % 25 === 24) await link.flush();
    }
    expect((await state()).bytes).toBeLessThan(600_000);
    expect((await state(`OBJ_riddledb-${stream}`)).bytes).toBeLessThan(60_000);
    const again = await follower(path);
    await again.catchUp();
    expect(again.stats().snapshots).toBeGreaterThan(0);
    expect(contentsOf(reader)).toEqual(contentsOf(db));
    expect([...before]).toEqual([['deleted', 'soon']]);
  });

  test('a link that collection has overtaken goes on from a snapshot, and so do its followers', async () => {
    const { leader, follower } = await scene(server);
    const { db, link } = await leader(SMALL);
    const running = await follower();
    for (let i = 0; i < 1000; i++) db.put(i % 20, String(i).padEnd(1000));
    expect(link.stats().lagBytes).toBeGreaterThan(0);
    expect(db.stats().replication).toMatchObject([{ role: 'leader' }]);
    await link.flush();
    await running.catchUp();
    expect(contentsOf(running.store)).toEqual(contentsOf(db));
    expect([link.stats().snapshots, running.stats().snapshots]).toEqual([2, 2]);
  });

  test('a follower refuses writes from every handle, running or not, and its copies do not', async () => {
    const { leader, follower } = await scene(server);
    const { db, link } = await leader();
    const path = freshPath();
    const earlier = open(path);
    db.put('a', 1);
    db.keyspace('named').put('b', 2);
    await link.flush();
    const running = await follower(path);
    await running.catchUp();
    const refusals = (store) =>
      [
        () => store.put('a', 2),
        () => store.putBytes('a', Buffer.from([1])),
        () => store.delete('a'),
        () => store.clear(),
        () => store.batch([{ type: 'put', key: 'c', value: 3 }]),
        () => store.transaction(() => store.put('c', 3)),
        () => store.keyspace('named').drop(),
        () => store.keyspace('new').put('c', 3),
      ].map(codeOf);
    expect(new Set([running.store, earlier].flatMap(refusals))).toEqual(new Set(['RIDDLE_READ_ONLY']));
    await Promise.all([running.close(), earlier.close()]);
    const later = openChecked(undefined, path);
    expect(new Set(refusals(later))).toEqual(new Set(['RIDDLE_READ_ONLY']));
    expect(contentsOf(later)).toEqual(contentsOf(db));
    // An older release, which would write to it, refuses this version.
    expect(readFileSync(join(path, 'riddle.manifest')).readUInt32LE(12)).toBe(2);
    expect(readFileSync(join(db.path, 'riddle.manifest')).readUInt32LE(12)).toBe(1);

    const [backup, repaired] = [freshPath(), freshPath()];
    await later.backup(backup);
    expect([verify(path).keys, repair(path, repaired).keys]).toEqual([2, 2]);
    for (const copy of [backup, repaired].map((each) => openChecked(undefined, each))) {
      expect(contentsOf(copy)).toEqual(contentsOf(db));
      copy.keyspace('new').put('c', 3);
      expect(copy.keyspaces()).toEqual(['named', 'new']);
    }
  });

  test('a follower hides an expired key, and leaves it to the leader, whose clock may be behind', async () => {
    const { leader, follower } = await scene(server);
    const medium = new SimulatedMedium({ nowMs: 1000 });
    const { db, link } = await leader({ medium });
    const running = await follower();
    db.put('brief', 'x'.repeat(5000), { ttl: 300 });
    await link.flush();
    await running.catchUp();
    expect([db.has('brief'), running.store.has('brief')]).toEqual([true, false]);
    // The last writer to close would delete it.
    await running.close();
    const again = await follower(running.store.path);
    expect(again.store.stats().liveBytes).toBeGreaterThan(5000);
    medium.advance(300);
    db.put('other', 'x'.repeat(100_000));
    db.delete('other');
    await link.flush();
    await again.catchUp();
    expect(again.store.stats().liveBytes).toBeLessThan(5000);
  });

  test('a leader and a follower may be packed, before a snapshot or after it', async () => {
    const { leader, follower } = await scene(server);
    const { db, link } = await leader(SMALL);
    const [random, early] = [seeded(3), await follower(freshPath(), { store: SMALL })];
    for (const isOvertaken of [false, true, false]) {
      scribble([db], random, isOvertaken ? 3000 : 200);
      await db.compact({ pack: true });
      scribble([db], random, 50);
      await link.flush();
      await early.catchUp();
      expect(contentsOf(early.store)).toEqual(contentsOf(db));
      await early.store.compact({ pack: true });
    }
    expect([early.stats().snapshots > 1, early.store.stats().packed]).toEqual([true, true]);
  });

  test('a closed link, follower, store or connection ends what waits on it', async () => {
    const { leader, follower, connection } = await scene(server);
    const [{ link }, running] = [await leader(), await follower()];
    await Promise.all([link.close(), running.close()]);
    const waits = [link.flush(), running.catchUp(), running.promote()];
    expect(await Promise.all(waits.map(rejectionOf))).toEqual(Array(3).fill('RIDDLE_CLOSED'));
    expect([await link.closed(), connection.isClosed()]).toEqual([undefined, false]);

    const second = await scene(server);
    const [closing, cut] = [await second.leader(), await second.follower()];
    await closing.db.close();
    expect((await closing.link.closed()).code).toBe('RIDDLE_CLOSED');
    await second.connection.close();
    expect((await cut.closed()).code).toBe('RIDDLE_CLOSED');
  });
});
