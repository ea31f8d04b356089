import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import type { Directory, FileLock, Region } from '../../src/media/medium';
import { SimulatedMedium } from '../../src/media/simulated';
import { IS_LONG } from '../support/length';
import { built, freshPath, open, verify } from '../support/stores';

const text = (region: Region): string => region.bytes.toString('latin1', 0, region.length);
const directoryOn = (medium: SimulatedMedium): Directory => medium.directory('/store', true) as Directory;

/** All names, with those that a listing hides. */
function namesIn(directory: Directory): string[] {
  return [...(directory as unknown as { entries: { live: Map<string, unknown> } }).entries.live.keys()];
}

function put(directory: Directory, name: string, contents: string, spanBytes?: number): Region {
  const region = directory.create(name, contents.length, spanBytes);
  region.bytes.write(contents, 'latin1');
  region.flush(0, region.length);
  region.sync();
  return region;
}

test('a store that was copied from Windows loses what a crash there left aside', async () => {
  const path = freshPath();
  await open(path).close();
  for (const name of ['riddle.gate', 'riddle.removed-0-1f']) writeFileSync(join(path, name), '');
  await open(path).close();
  expect(readdirSync(path).filter((name) => name.includes('removed'))).toEqual([]);
  expect(verify(path).ok).toBe(true);
});

describe("under Windows' rules", () => {
  test('a file that another region maps is cleared, durably, and cut once it is alone', () => {
    const medium = new SimulatedMedium({ windows: true });
    const directory = directoryOn(medium);
    const [region, other] = [put(directory, 'f', 'abcdefgh'), directory.map('f', false) as Region];
    directory.sync();
    region.resize(3);
    region.sync();
    const after = directoryOn(medium.afterPowerCut({ keep: 'none' })).map('f', false) as Region;
    expect([region, other, after].map(text)).toEqual(Array(3).fill('abc\0\0\0\0\0'));
    other.close();
    region.resize(3);
    expect([text(region), directory.sizeOf('f')]).toEqual(['abc', 3]);
  });

  test('a mapping ends where its file did, until it is measured', () => {
    const directory = directoryOn(new SimulatedMedium({ windows: true }));
    const [writer, reader] = [put(directory, 'f', 'ab', 64), directory.map('f', false, 64) as Region];
    writer.resize(32);
    expect(() => reader.crc32c(0, 32)).toThrow(RangeError);
    reader.measure();
    expect(reader.crc32c(0, 32)).toBe(writer.crc32c(0, 32));
  });

  test('a mapped file cannot be renamed over', () => {
    const directory = directoryOn(new SimulatedMedium({ windows: true }));
    const old = put(directory, 'f', 'old');
    put(directory, 'g', 'new');
    expect(() => directory.rename('g', 'f')).toThrow('EBUSY');
    old.close();
    directory.rename('g', 'f');
    expect(directory.list()).toEqual(['f']);
  });

  test('a removed file stays, out of sight, until the last process unmaps it', () => {
    const medium = new SimulatedMedium({ windows: true });
    const directory = directoryOn(medium);
    const [first, last] = [put(directory, 'f', 'old'), directoryOn(medium.spawn()).map('f', false) as Region];
    directory.remove('f');
    first.close();
    expect([directory.list(), namesIn(directory).length, medium.usedBytes]).toEqual([[], 1, 3]);
    last.close();
    expect([namesIn(directory), medium.usedBytes]).toEqual([[], 0]);
  });

  test('if that process is killed, the next listing deletes the file', () => {
    const medium = new SimulatedMedium({ windows: true });
    const [directory, doomed] = [directoryOn(medium), medium.spawn()];
    put(directoryOn(doomed), 'f', 'old');
    directory.remove('f');
    doomed.reap();
    expect([medium.usedBytes, directory.list(), medium.usedBytes]).toEqual([3, [], 0]);
  });

  test('only a writer leaves the file that locks a directory', () => {
    const directory = directoryOn(new SimulatedMedium({ windows: true }));
    const namesAfter = (work: () => void): string[] => {
      const lock = directory.lock('.') as FileLock;
      expect([lock.tryAcquire('exclusive'), namesIn(directory)]).toEqual([true, ['riddle.gate']]);
      work();
      lock.close();
      return namesIn(directory);
    };
    expect(namesAfter(() => {})).toEqual([]);
    expect(namesAfter(() => put(directory, 'f', 'x'))).toEqual(['riddle.gate', 'f']);
    expect(directory.list()).toEqual(['f']);
  });

  test('a waiter does not take the lock of a file that its maker has removed', () => {
    const directory = directoryOn(new SimulatedMedium({ windows: true }));
    const [maker, waiter, newcomer] = [1, 2, 3].map(() => directory.lock('.') as FileLock);
    expect([maker.tryAcquire('exclusive'), waiter.tryAcquire('exclusive')]).toEqual([true, false]);
    maker.close();
    expect([newcomer.tryAcquire('exclusive'), waiter.tryAcquire('exclusive')]).toEqual([true, false]);
  });

  test('a reader may stand in for the lock file that a power cut took from a new store', async () => {
    const replay =
      'pRY_BjsIwDET_Zc45UHYXaI57229Aeyj1AJGapLJToEL8OypF5fjsp7HnjgvVQk7wlYORAr_e7uqvev2zqhwiJQwRHn1khENIwhs82pZnOMigzSF0oYzwsDG1mEJOkan8joUG_72qNw5tjr3S5kPHpjM6nJsk3aRUDspGqMvKigbh_FJhb_D7_0mKeUjFFu2Ff_IZZBXqVOHN15AkXw2-6MDHEw';
    await expect(built('tools/testing').fuzz({ replay })).resolves.toMatchObject({ runs: 1 });
  });

  test('the fuzzer loses nothing from a store', { timeout: 900_000 }, async () => {
    const report = await built('tools/testing').fuzz({ windows: true, seed: 2, runs: IS_LONG ? 240 : 8 });
    const { phases, killedHandles, faults, repeated } = report;
    const reached = [phases.recover, phases.rotate, phases.checkpoint, phases.collect];
    expect([...reached, killedHandles, faults, repeated]).not.toContain(0);
  });

  test('the fuzzer finds nothing stale in a cache, and no excess of bytes', async () => {
    const report = await built('tools/testing').fuzzCache({ windows: true, seed: 2, runs: IS_LONG ? 40 : 2 });
    expect([report.hitsAfterKills, report.hitsAfterPowerCuts, report.evictions]).not.toContain(0);
  });
});
