import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { RiddleLevel } from '../../../src/engine/adapters/level';
import { open } from '../../../src/engine/index';
import { scratchPaths } from '../../tools/cli/scratch';

const freshPath = scratchPaths();

/** The suite makes a thousand stores, and V8 runs a full collection for each full-sized segment that is mapped. */
class SmallLevel extends RiddleLevel {
  protected override _open(options: object): Promise<void> {
    return super._open({ segmentBytes: 65_536, ...options } as object);
  }
}

interface TapeRow {
  type: string;
  name: string;
  ok?: boolean;
}

describe('RiddleLevel', () => {
  it("passes abstract-level's whole suite, with both kinds of snapshot", async () => {
    const test = require('tape').createHarness();
    const rows: TapeRow[] = [];
    const stream = test.createStream({ objectMode: true }).on('data', (row: TapeRow) => rows.push(row));
    require('abstract-level/test')({
      test,
      factory: (options?: object) => new SmallLevel(freshPath(), options),
    });
    await new Promise((resolve) => stream.on('end', resolve));

    const assertions = rows.filter((row) => row.type === 'assert');
    expect(assertions.filter((row) => !row.ok)).toEqual([]);
    expect(assertions.length).toBeGreaterThan(5000);
    const db = new RiddleLevel(freshPath());
    expect(db.supports).toMatchObject({
      implicitSnapshots: true,
      explicitSnapshots: true,
      has: true,
      getSync: true,
    });
    await db.close();
  });

  it('iterates, seeks and clears as classic-level does, over text and binary keys', async () => {
    const options = { keyEncoding: 'buffer' };
    const peers = [
      new RiddleLevel<Buffer>(freshPath(), options),
      new ClassicLevel<Buffer>(freshPath(), options),
    ];
    const key = fc
      .array(fc.constantFrom('\0', 'a', 'é', '\uffff', '😀', [0xff]), { maxLength: 2 })
      .map((parts) => Buffer.concat(parts.map((part) => Buffer.from(part as string))));
    const filled = key.filter((bytes) => bytes.length > 0);
    const bounds = { gt: filled, gte: filled, lt: filled, lte: filled };
    const range = fc.record({ ...bounds, reverse: fc.boolean(), limit: fc.nat(6) }, { requiredKeys: [] });
    // Never empty: classic-level aborts the process on a reverse seek in an empty database.
    await fc.assert(
      fc.asyncProperty(
        fc.array(key, { minLength: 1, size: 'medium' }),
        range,
        filled,
        async (keys, range, target) => {
          const seen = [];
          for (const db of peers as RiddleLevel<Buffer>[]) {
            await db.clear();
            await db.batch(keys.map((key, i) => ({ type: 'put', key, value: `${i}` })));
            const sought = db.iterator({ ...range });
            sought.seek(target);
            const inRange = await db.iterator({ ...range }).all();
            await db.clear({ ...range });
            seen.push({ inRange, afterSeek: await sought.all(), afterClear: await db.keys().all() });
          }
          expect(seen[0]).toEqual(seen[1]);
        },
      ),
      { seed: 1, numRuns: 200 },
    );
    await Promise.all(peers.map((db) => db.close()));
  });

  it('clears a sublevel of many batches and leaves its neighbour', async () => {
    const db = new RiddleLevel(freshPath());
    const puts = Array.from({ length: 2500 }, (_, i) => ({ type: 'put' as const, key: `${i}`, value: '' }));
    await db.sublevel('a').batch(puts);
    await db.sublevel('b').put('kept', 'yes');
    await db.sublevel('a').clear();
    expect(await db.keys().all()).toEqual(['!b!kept']);
    await db.close();
  });

  it('shares a directory between instances, while an open iterator keeps its view', async () => {
    const path = freshPath();
    const [first, second] = [new RiddleLevel(path), new RiddleLevel(path)];
    await first.put('a', '1', { sync: true });
    const iterator = second.iterator();
    await first.put('a', '2');
    await first.compact();
    expect([await second.get('a'), await iterator.all()]).toEqual(['2', [['a', '1']]]);
    await Promise.all([first.close(), second.close()]);
  });

  it("passes on the store's options, ignores LevelDB's, and backs up", async () => {
    const path = freshPath();
    const db = new RiddleLevel(join(path, 'db'), { index: 'dash', cacheSize: 1 } as object);
    await db.put('a', '1');
    await db.backup(join(path, 'copy'));
    await db.close();
    const store = open(db.location, { readOnly: true });
    expect(store.stats().index).toBe('dash');
    await store.close();
    const copy = new RiddleLevel(join(path, 'copy'), { readOnly: true });
    expect(await copy.get('a')).toBe('1');
    await expect(copy.put('b', '2')).rejects.toMatchObject({ code: 'RIDDLE_READ_ONLY' });
    await copy.close();
  });
});
