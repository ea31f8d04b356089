import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { INDEX_NAMES } from '../../../src/index/hash-index';
import { packageRoot } from '../../../src/native/addon';
import type { FuzzReport } from '../../../src/tools/testing';
import { encodeProgram, fuzz, generateProgram } from './compiled';

describe('at least 20,000 crash outcomes', () => {
  const reports: FuzzReport[] = [];
  const total = (count: (report: FuzzReport) => number): number =>
    reports.reduce((sum, r) => sum + count(r), 0);
  const cases = INDEX_NAMES.flatMap((index) =>
    (['flash', 'pmem'] as const).map((medium) => ({ index, medium })),
  );

  test.each(cases.map((aim, i) => ({ ...aim, seed: 100 + i })))(
    '$index on $medium loses nothing',
    async (aim) => {
      const report = await fuzz({ ...aim, outcomes: 1000 });
      expect(report.outcomes).toBeGreaterThanOrEqual(1000);
      reports.push(report);
    },
  );

  test('and they reach every rare path', (context) => {
    context.skip(reports.length < cases.length, 'needs the tests before it');
    expect(total((report) => report.outcomes)).toBeGreaterThan(20_000);
    for (const phase of ['create', 'recover', 'rotate', 'checkpoint', 'collect', 'split'] as const) {
      expect(
        total((report) => report.phases[phase]),
        phase,
      ).toBeGreaterThan(20);
    }
    for (const count of [
      'kills',
      'remounts',
      'repeated',
      'faults',
      'killedHandles',
      'displacements',
    ] as const) {
      expect(
        total((report) => report[count]),
        count,
      ).toBeGreaterThan(0);
    }
  });
});

test('a run is the same each time, and as its replay', async () => {
  const program = { ...generateProgram(7, 1, {}), stride: 40 };
  const replay = encodeProgram(program);
  expect(generateProgram(7, 1, {}).steps).toEqual(program.steps);
  expect(await fuzz({ replay })).toEqual(await fuzz({ replay }));
});

test("a walk that itself publishes a dead writer's commit is not taken for a violation", async () => {
  const replay =
    'plZJBT8QgFIT_y5zfAdrVbjh68zdseqDwtGShbYCqzab_3bDVJiaaxhsPZuaDCTe8cUxuHKAkITFbKHkWjahPTV0TAls3ByhMgQMIbrD8AQVjuAfBzlF3zru8FAlHN1pnUIJeAw_5acmcoB5kRTBjmCKnjfWifWJCrwfri6IiRNaW436UcnSWoWpR1jwlqMtF0g3jVFBzLpRJG4YShCsvUA2h24BnQs4eSqwtHZjqA9PVeQ-C0d5vmp7d9y1_CDudTankPbp73OVr37LnzL-AxfrP11SPp93yZ-qhQsq1Xdu2FB7Gechpr_w-PtsElePMhDFajuVDlHH9BA';
  await expect(fuzz({ replay })).resolves.toMatchObject({ killedHandles: 1 });
});

describe('riddledb fuzz', () => {
  const run = (args: string[], preload: string[] = []) =>
    spawnSync(process.execPath, [...preload, join(packageRoot, 'dist/tools/cli/main.js'), 'fuzz', ...args], {
      encoding: 'utf8',
    });

  test('counts the crashes in each phase', () => {
    const { status, stdout } = run(['--seed', '1', '--runs', '1', '--index', 'sphinx', '--medium', 'flash']);
    expect(stdout).toMatch(/^No violation in [\d,]+ crash outcomes .* of 1 run\.\n.*in collect +[\d,]+\n/s);
    expect(status).toBe(0);
  });

  test('fuzzes the cache instead with --cache', () => {
    const { status, stdout } = run(['--cache', '--seed', '1', '--runs', '1']);
    expect([status, stdout]).toEqual([0, expect.stringMatching(/^No violation.*hits after kills/s)]);
  });

  test('exits with 1 on a violation, and prints a case that replays it', () => {
    const bug = ['--require', join(__dirname, 'lying-disk.cjs')];
    const found = run(['--seed', '1', '--json'], bug);
    const { ok, replay } = JSON.parse(found.stdout);
    expect([found.status, ok]).toEqual([1, false]);
    const replayed = run(['--replay', replay], bug);
    expect([replayed.status, replayed.stdout]).toEqual([1, expect.stringContaining(`--replay ${replay}`)]);
    expect(run(['--replay', replay]).status).toBe(0);
  });

  test.each([
    [['--runs', '0'], /whole number/],
    [['--index', 'btree'], /sphinx/],
    [['--replay', 'pAAAA'], /Copy all of it/],
    [['--replay', 'p', '--seed', '1'], /cannot be used with/],
  ])('refuses %j', (args, message) => {
    const { status, stderr } = run(args);
    expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
  });
});
