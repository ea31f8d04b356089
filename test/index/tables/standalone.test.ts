import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { TABLE_NAMES } from '../../../src/index/table-index';
import { openTable, type Table, type TableOptions } from '../../../src/index/tables';
import { Header } from '../../../src/index/tables/layout';
import { openTableWith } from '../../../src/index/tables/open-table';
import { sealEnvelope } from '../../../src/media/envelope';
import { SimulatedMedium } from '../../../src/media/simulated';
import { scratch } from '../../media/scratch';
import { dice } from '../model';
import { workload } from './crash-driver';

const ONES = 2n ** 64n - 1n;
/** With the bit patterns of NaNs, which a copy through a double could change. */
const EDGES = [0n, 1n, ONES, ONES - 1n, 2n ** 63n, 2n ** 32n, 0x7ff0000000000001n, 0xfff7ffffffffffffn];

function failure(code: string, text = ''): unknown {
  return expect.objectContaining({ code: `RIDDLE_${code}`, message: expect.stringContaining(text) });
}

function listing(entries: Iterable<[bigint, bigint]>): string {
  return [...entries].map(String).sort().join(' ');
}

describe.each(TABLE_NAMES)('%s', (kind) => {
  test.each(['flash', 'pmem'] as const)('on %s every 64-bit key and value survives a reopening', (medium) => {
    const path = join(scratch(), 'new', 'table');
    const table = openTable(path, { kind, medium });
    for (const key of EDGES) {
      expect([table.get(key), table.has(key), table.delete(key)]).toEqual([undefined, false, false]);
      for (const value of [...EDGES, key]) {
        table.set(key, value);
        expect(table.get(key)).toBe(value);
      }
    }
    table.close();
    const again = openTable(path);
    expect([again.kind, again.size]).toEqual([kind, EDGES.length]);
    expect(new Map(again)).toEqual(new Map(EDGES.map((key) => [key, key])));
    expect([new Set(again.keys()), new Set(again.values())]).toEqual([new Set(EDGES), new Set(EDGES)]);
    again.close();
  });

  test('it agrees with a Map on patterned keys, which it spreads evenly', () => {
    const table = openTable(scratch(), { kind, medium: 'pmem' });
    const expected = new Map<bigint, bigint>();
    const roll = dice(1);
    for (let step = 0; step < 20_000; step++) {
      const key = BigInt(roll(4000)) << BigInt(16 * roll(4));
      if (roll(4) > 0) {
        table.set(key, ONES - BigInt(step));
        expected.set(key, ONES - BigInt(step));
      } else if (table.delete(key) !== expected.delete(key)) expect.fail(`deleting ${key}`);
    }
    expect(listing(table)).toBe(listing(expected));
    expect(table.stats().keys).toBe(expected.size);
    expect(table.stats().loadFactor).toBeGreaterThan(0.2);
    table.close();
  });

  test('a power cut anywhere from creation to close leaves the state before or after a change', () => {
    const medium = new SimulatedMedium({ kind: 'pmem' });
    const expected = new Map<bigint, bigint>();
    let before = '';
    let cuts = 0;
    medium.onPoint(({ kind: point }) => {
      if (point === 'flush') return;
      const crashed = medium.afterPowerCut();
      const table = openTableWith('/table', { kind, medium: crashed }, true);
      const found = [...table];
      expect([before, listing(expected)]).toContain(listing(found));
      // A copy that recovery missed would outlive the delete.
      for (const [key] of found) if (cuts % 4 === 0) table.delete(key);
      expect(table.size).toBe(cuts++ % 4 === 0 ? 0 : found.length);
      crashed.reap();
    });
    const table = openTableWith('/table', { kind, medium }, true);
    for (const [i, { key, remove }] of workload(4).slice(0, 80).entries()) {
      if (remove) expected.delete(BigInt(key));
      else expected.set(BigInt(key), ONES / BigInt(i + 1));
      if (remove) table.delete(BigInt(key));
      else table.set(BigInt(key), ONES / BigInt(i + 1));
      if (i === 40) table.flush();
      before = listing(expected);
    }
    table.close();
    expect(cuts).toBeGreaterThan(150);
  });

  test('a flipped bit anywhere in a closed table is reported', () => {
    const path = scratch();
    const table = openTableWith(path, { kind, medium: 'pmem' }, true);
    for (let key = 0n; key < 30n; key++) table.set(key, key);
    table.close();
    const image = readFileSync(join(path, 'table'));
    for (let at = 0; at < image.length; at += at < 256 ? 1 : 101) {
      const damaged = Buffer.from(image);
      damaged[at] ^= 1 << (at % 8);
      writeFileSync(join(path, 'table'), damaged, { flag: 'r+' });
      expect(() => openTable(path), `offset ${at}`).toThrow(failure('CORRUPT', 'from a copy'));
    }
  });

  test('a table of format version 1 opens', () => {
    const path = scratch();
    cpSync(join(__dirname, '../../fixtures/tables-v1', kind), path, { recursive: true });
    const table = openTable(path, { kind, medium: 'pmem' });
    expect(new Map(table)).toEqual(
      new Map(Array.from({ length: 40 }, (_, i) => [BigInt(i), ONES - BigInt(i)])),
    );
    table.close();
  });
});

test('serialising or printing a table reaches no mapped memory', () => {
  const table = openTable(scratch(), { kind: 'dash' });
  expect(JSON.parse(JSON.stringify(table)).kind).toBe('dash');
  expect(inspect(table, { depth: null })).not.toMatch(/Array|Buffer/);
  table.close();
});

test('a second opener is refused until the first closes', () => {
  const path = scratch();
  const first = openTable(path);
  expect(() => openTable(path)).toThrow(failure('LOCKED', path));
  first[Symbol.dispose]();
  openTable(path).close();
});

test('each use of a closed table is an error, and closing again is not', () => {
  const table = openTable(scratch());
  table.set(1n, 1n);
  const entries = table.entries();
  table.close();
  table.close();
  const uses = [() => table.get(1n), () => table.set(1n, 2n), () => table.delete(1n), () => table.size];
  for (const use of [...uses, () => table.flush(), () => entries.next()])
    expect(use).toThrow(failure('CLOSED'));
});

test('a bad key or value is an error, and changes nothing', () => {
  const table = openTable(scratch());
  for (const bad of [-1n, 2n ** 64n, 1, '1', null, undefined, {}] as bigint[]) {
    expect(() => table.get(bad)).toThrow(failure('INVALID_ARGUMENT', 'key'));
    expect(() => table.delete(bad)).toThrow(failure('INVALID_ARGUMENT', 'key'));
    expect(() => table.set(bad, 1n)).toThrow(failure('INVALID_ARGUMENT', 'key'));
    expect(() => table.set(1n, bad)).toThrow(failure('INVALID_ARGUMENT', 'value'));
  }
  expect(table.size).toBe(0);
  table.close();
});

test('a bad option is an error that names it, and creates nothing', () => {
  const parent = scratch();
  const cases = {
    kind: { kind: 'sphinx' },
    medium: { medium: 'disk' },
    verify: { verify: 1 },
    knd: { knd: 1 },
  };
  for (const [name, options] of Object.entries({ ...cases, options: null })) {
    expect(() => openTable(join(parent, 't'), options as TableOptions)).toThrow(
      failure('INVALID_ARGUMENT', name),
    );
  }
  for (const path of ['', 7, 'a\0b'])
    expect(() => openTable(path as string)).toThrow(failure('INVALID_ARGUMENT'));
  expect(readdirSync(parent)).toEqual([]);
});

test('a table of another kind, a newer format, or a place with other files is left alone', () => {
  const path = scratch();
  openTable(path, { kind: 'dash' }).close();
  expect(() => openTable(path, { kind: 'level' })).toThrow(failure('INVALID_ARGUMENT', 'is a dash table'));
  const image = readFileSync(join(path, 'table'));
  sealEnvelope(image, { kind: 'HT', version: 2 }, Header.BODY_BYTES);
  writeFileSync(join(path, 'table'), image);
  expect(() => openTable(path)).toThrow(failure('NEWER_FORMAT'));

  const other = scratch();
  writeFileSync(join(other, 'notes.txt'), 'mine');
  expect(() => openTable(other)).toThrow(failure('NOT_A_STORE'));
  expect(() => openTable(join(other, 'notes.txt'))).toThrow(failure('NOT_A_STORE'));
  expect(readdirSync(other)).toEqual(['notes.txt']);
});

test('a table left open on emulated pmem by an earlier boot opens only without the check', () => {
  const [path, copy] = [scratch(), scratch()];
  const table = openTable(path, { medium: 'pmem' });
  table.set(1n, 2n);
  const image = readFileSync(join(path, 'table'));
  table.close();
  image[Header.SEAL * 4] ^= 1;
  writeFileSync(join(copy, 'table'), image);
  expect(() => openTable(copy)).toThrow(failure('CORRUPT', 'may be torn'));
  const unchecked = openTable(copy, { verify: false });
  expect([...unchecked]).toEqual([[1n, 2n]]);
  unchecked.close();
});

function fillUntilRefused(table: Table): unknown {
  try {
    for (let key = 0n; key < 10_000n; key++) table.set(key, key);
  } catch (error) {
    return error;
  }
}

test('on a full disk a new key is refused, and all else goes on', () => {
  const medium = new SimulatedMedium({ kind: 'pmem', capacityBytes: 16_384 });
  const table = openTableWith('/table', { medium }, true);
  expect(fillUntilRefused(table)).toEqual(failure('NO_SPACE'));
  const { size } = table;
  table.set(0n, 5n);
  table.delete(1n);
  table.close();
  const again = openTable('/table', { medium: medium.afterPowerCut({ keep: 'none' }) });
  expect([again.size, again.get(0n), again.get(BigInt(size))]).toEqual([size - 1, 5n, undefined]);
});

test('after a failed sync the table refuses changes until it is reopened', () => {
  const medium = new SimulatedMedium({ kind: 'flash' });
  const table = openTableWith('/table', { medium }, true);
  table.set(1n, 1n);
  medium.inject({ error: 'EIO', on: 'sync' });
  expect(() => table.set(2n, 2n)).toThrow(failure('IO'));
  expect(() => table.set(3n, 3n)).toThrow(failure('IO', 'open it again'));
  expect(table.get(1n)).toBe(1n);
  table.close();
  const again = openTable('/table', { medium });
  again.set(3n, 3n);
  expect(listing(again)).toBe('1,1 3,3');
});

test.each([0, 1])(
  'what failed sync %i of a change lost is written again before more rests on it',
  (after) => {
    const medium = new SimulatedMedium({ kind: 'flash' });
    const table = openTable('/table', { medium });
    table.set(0n, 0n);
    medium.inject({ error: 'EIO', on: 'sync', after });
    expect(() => table.set(1n, 1n)).toThrow(failure('IO'));
    table.close();
    const again = openTable('/table', { medium });
    const seen = listing(again);
    again.close();
    expect(listing(openTable('/table', { medium: medium.afterPowerCut({ keep: 'none' }) }))).toBe(seen);
  },
);
