/** A store under long spells of writes. */
import { setImmediate } from 'node:timers/promises';
import { openStore } from '../engines/riddledb';
import { KEY_BYTES, keyOf, randomSource, SMALL_BYTES, uniformTrace, valueMaker } from '../harness/data';
import { diskTraffic } from '../harness/files';
import type { Figures } from '../harness/statistics';
import { type Job, nextCollection, overwritesPerCycle, withEngine } from './loops';

const PUTS_PER_TURN = 100;
const OVERWRITES_PER_KEY = 2;
const LONG_TURN_MS = 5;
const BATCH_LENGTH = 1000;

/** The longest turn of the event loop while a store grows, then while it is overwritten twice. */
export async function stall(job: Job): Promise<Figures> {
  const db = openStore(job);
  const valueFor = valueMaker(job.shape);
  const sortedTurnsMs = async (count: number, idAt: (step: number) => number): Promise<Float64Array> => {
    const turns = new Float64Array(Math.ceil(count / PUTS_PER_TURN));
    let last = performance.now();
    for (let from = 0; from < count; from += PUTS_PER_TURN) {
      for (let step = from; step < Math.min(count, from + PUTS_PER_TURN); step++) {
        const id = idAt(step);
        db.put(keyOf(id), valueFor(id));
      }
      await setImmediate();
      const now = performance.now();
      turns[from / PUTS_PER_TURN] = now - last;
      last = now;
    }
    return turns.sort();
  };
  const random = randomSource(job.seed);
  const growing = await sortedTurnsMs(job.keys, (step) => step);
  const steady = await sortedTurnsMs(OVERWRITES_PER_KEY * job.keys, () => Math.floor(random() * job.keys));
  const { collections } = db.stats();
  await db.close();
  const [growingMs, steadyMs] = [growing, steady].map((turns) => turns[turns.length - 1]);
  const turns = [...growing, ...steady];
  const longTurns = turns.filter((ms) => ms > LONG_TURN_MS).length;
  const rareMs = steady[Math.floor(0.999 * steady.length)];
  return { growingMs, steadyMs, rareMs, longTurns, turns: turns.length, collections };
}

/** Bytes sent to the disk for each of the users' bytes, under random overwrites in durable batches. */
export function amplification(job: Job): Promise<Figures> {
  const valueFor = valueMaker(job.shape);
  let batches = 0;
  return withEngine(job, 'durable', async (db) => {
    const writeWholeRound = async (windowMs: number): Promise<number> => {
      const collected = nextCollection(db);
      const start = performance.now();
      let done = 0;
      do {
        await db.load(uniformTrace(job.keys, job.seed * 1e6 + batches++, BATCH_LENGTH), valueFor);
        await setImmediate();
        done += BATCH_LENGTH;
      } while (
        done < overwritesPerCycle(job.keys) &&
        (db.collections ? !collected() : performance.now() - start < windowMs)
      );
      return done;
    };
    await writeWholeRound(0);
    const before = diskTraffic(job.path, 'write');
    const writes = await writeWholeRound(8 * job.windowMs);
    return {
      amplification: (diskTraffic(job.path, 'write') - before) / (writes * (KEY_BYTES + SMALL_BYTES)),
    };
  });
}
