import { describe, expect, test } from 'vitest';
import type { Store } from '../../../src/engine/types';
import { compiled, SimulatedMedium } from './compiled';

const { open } = compiled<typeof import('../../../src/engine')>('engine');

test("closing a handle makes another handle's earlier writes durable", async () => {
  const medium = new SimulatedMedium();
  const [writer, closer] = [open('/s', { medium }), open('/s', { medium })];
  writer.put('k', 1);
  await closer.close();
  expect(open('/s', { medium: medium.afterPowerCut({ keep: 'none' }) }).get('k')).toBe(1);
});

test('a store that lost its control file opens on a full disk', async () => {
  const medium = new SimulatedMedium();
  const db = open('/s', { medium });
  db.put('k', 1);
  await db.close();
  medium.directory('/s', false)?.remove('riddle.control');
  medium.capacityBytes = medium.usedBytes;
  expect(open('/s', { medium }).get('k')).toBe(1);
});

describe.each(['flush', 'flushSync'] as const)(
  "after an idle handle's background sync has failed, %s",
  (flush) => {
    test.each(['before', 'after'])('in a handle opened %s it fails or tells the truth', async (when) => {
      for (let seed = 0; seed < 8; seed++) {
        const medium = new SimulatedMedium({ seed });
        const idle = open('/s', { medium });
        const early = when === 'before' ? open('/s', { medium }) : undefined;
        idle.put('k', 'x'.repeat(2000));
        medium.inject({ error: 'EIO', on: 'sync' });
        medium.advance(100);
        const acknowledge = async (other: Store): Promise<boolean> => {
          other.put('later', 1);
          await other[flush]();
          return true;
        };
        const acknowledged = await acknowledge(early ?? open('/s', { medium })).catch((error) => {
          expect(error.code).toBe('RIDDLE_IO');
          return false;
        });
        const after = open('/s', { medium: medium.afterPowerCut({ keep: 'none' }) });
        expect(acknowledged ? [['k', 'later']] : [[], ['k'], ['k', 'later']]).toContainEqual(
          [...after.keys()].sort(),
        );
      }
    });
  },
);

test('a commit behind a torn one stays gone, though the recovery that cut it off was killed', () => {
  const openOn = (medium: InstanceType<typeof SimulatedMedium>) =>
    open('/s', { medium, segmentBytes: 4096, encoding: 'string' });
  let tornTails = 0;
  for (let seed = 0; seed < 40; seed++) {
    const medium = new SimulatedMedium({ seed });
    const db = openOn(medium);
    // With the segment's header and its own, the record ends on a sector boundary.
    const value = 'x'.repeat(1024 - 64 - 13 - db.stats().liveBytes);
    db.put('a', value);
    db.put('b', 'behind');
    const cut = medium.afterPowerCut();
    const kills: (typeof cut)[] = [];
    cut.onPoint(({ kind, path }) => {
      if (kind === 'sync' && path.endsWith('.segment')) kills.push(cut.afterKill());
    });
    if (openOn(cut).size > 0) continue;
    tornTails++;
    openOn(kills[0]).put('c', value);
    for (let outcome = 0; outcome < 15; outcome++) {
      const after = kills[0].afterPowerCut({ seed: outcome });
      expect(openOn(after).has('b')).toBe(false);
      after.reap();
    }
  }
  expect(tornTails).toBeGreaterThan(10);
});

test.each(['turbohash', 'dash'] as const)(
  'on %s the delete of a killed handle shows in `has` and `size` together, or in neither',
  (index) => {
    const seen = new Set<boolean>();
    for (let calls = 0; calls < 20; calls++) {
      const medium = new SimulatedMedium({ kind: 'pmem' });
      const db = open('/s', { medium, index, lockTimeoutMs: 0 });
      db.put('k', 1);
      const process = medium.spawn();
      const doomed = open('/s', { medium: process });
      doomed.put('other', 1);
      process.kill(calls);
      try {
        doomed.delete('k');
      } catch (error) {
        if (!process.killed) throw error;
      }
      process.kill();
      process.reap();
      const present = db.has('k');
      expect(db.size).toBe(present ? 2 : 1);
      seen.add(present);
    }
    expect(seen.size).toBe(2);
  },
);
