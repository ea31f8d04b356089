import { describe, expect, test } from 'vitest';
import { buildJoinIndex, type Matches, openJoinIndex, type RiddleError } from '../../../src/join';
import { SimulatedMedium } from '../../../src/media/simulated';
import { JoinModel, KEY_TYPES, keysOf, sameMatches } from '../../join/support';

const PATH = '/index';

describe.each(KEY_TYPES)('%s keys', (type) => {
  const first = keysOf(type, 200, (row) => row % 150);
  const few = keysOf(type, 10, (row) => 145 + row);
  const many = keysOf(type, 300, (row) => 100 + row);
  const probes = keysOf(type, 420, (row) => row);

  /** What the index on a medium answers, or `undefined` if there is none. */
  async function answersOn(medium: SimulatedMedium): Promise<Matches | undefined> {
    const index = await openJoinIndex(PATH, { medium }).catch((error: RiddleError) => {
      if (error.code !== 'RIDDLE_NOT_A_STORE') throw error;
    });
    await index?.verify();
    const answers = await index?.probe(probes);
    await index?.close();
    return answers;
  }

  const same = (a: Matches | undefined, b: Matches | undefined): boolean =>
    a && b ? sameMatches(a, b) : a === b;
  const build = (keys: typeof first) => async (medium: SimulatedMedium) =>
    (await buildJoinIndex(PATH, { keys }, { medium })).close();
  const merge = (keys: typeof first) => async (medium: SimulatedMedium) => {
    const index = await openJoinIndex(PATH, { medium });
    index.insert(keys);
    await index.close();
  };
  const CHANGES = [
    { name: 'a first build', start: undefined, change: build(first), rows: [first] },
    { name: 'a build over an index', start: first, change: build(many), rows: [many] },
    { name: 'a merge', start: first, change: merge(few), rows: [first, few] },
    { name: 'a merge that rebuilds', start: first, change: merge(many), rows: [first, many] },
  ];

  describe.each(CHANGES)('$name', ({ start, change, rows }) => {
    const before = start && new JoinModel().insert(start).probe(probes);
    const after = rows.reduce((model, keys) => model.insert(keys), new JoinModel()).probe(probes);
    const prepared = async (kind: 'flash' | 'pmem'): Promise<SimulatedMedium> => {
      const medium = new SimulatedMedium({ kind });
      if (start) await build(start)(medium);
      return medium;
    };

    test.each(['flash', 'pmem'] as const)(
      'leaves the old index or the new one after a power cut on %s',
      async (kind) => {
        const medium = await prepared(kind);
        const outcomes: SimulatedMedium[] = [];
        medium.onPoint(() => {
          outcomes.push(medium.afterPowerCut({ keep: 'none' }), medium.afterPowerCut({ keep: 'all' }));
          for (let seed = 1; seed <= 6; seed++) outcomes.push(medium.afterPowerCut({ seed }));
        });
        await change(medium);
        const seen = new Set<string>();
        for (const outcome of outcomes) {
          const answers = await answersOn(outcome);
          seen.add(same(answers, before) ? 'old' : same(answers, after) ? 'new' : 'neither');
        }
        expect([...seen].sort()).toEqual(['new', 'old']);
        expect(same(await answersOn(medium.afterPowerCut({ keep: 'none' })), after)).toBe(true);
      },
    );

    test('is tidied safely by the next writer after a kill', async () => {
      const medium = await prepared('flash');
      const killed: SimulatedMedium[] = [];
      medium.onPoint(() => void killed.push(medium.afterKill()));
      await change(medium);
      const last = new JoinModel().insert(few).probe(probes);
      for (const survivor of killed) {
        const outcomes: SimulatedMedium[] = [];
        survivor.onPoint(({ index }) => void outcomes.push(survivor.afterPowerCut({ seed: index })));
        await build(few)(survivor);
        expect(survivor.directory(PATH, false)?.list()).toHaveLength(type === 'text' ? 3 : 2);
        for (const outcome of outcomes) {
          const answers = await answersOn(outcome);
          expect([before, after, last].some((allowed) => same(answers, allowed))).toBe(true);
        }
      }
    });

    test('leaves the old index or the new one when any call fails', async () => {
      let failures = 0;
      for (let calls = 0; calls < 30; calls++) {
        const medium = await prepared('flash');
        medium.inject({ error: calls % 2 ? 'EIO' : 'ENOSPC', after: calls });
        const error = await change(medium).catch((thrown: RiddleError) => thrown);
        medium.clearFaults();
        if (error) expect(error.code).toMatch(/^RIDDLE_(IO|NO_SPACE)$/);
        if (error) failures++;
        const answers = await answersOn(medium.afterPowerCut({ seed: calls }));
        expect(same(answers, after) || (Boolean(error) && same(answers, before))).toBe(true);
      }
      expect(failures).toBeGreaterThan(3);
    });
  });

  test('a merge that is tried again after a failure never saves a row twice', async () => {
    const retries = new Set<string>();
    for (let calls = 0; calls < 25; calls++) {
      const medium = new SimulatedMedium();
      const index = await buildJoinIndex(PATH, { keys: first }, { medium });
      index.insert(few);
      medium.inject({ error: 'EIO', after: calls });
      const failed = await index.merge().then(
        () => false,
        () => true,
      );
      medium.clearFaults();
      const retry = await index.close().then(
        () => 'saved',
        () => 'refused',
      );
      if (failed) retries.add(retry);
      expect(await answersOn(medium)).toEqual(new JoinModel().insert(first).insert(few).probe(probes));
    }
    expect([...retries].sort()).toEqual(['refused', 'saved']);
  });
});
