/** Cuts a caller's probe keys into slices, and has threads look them up. */
import { hasCode } from '../errors/riddle-error';
import { type Crew, inOrder, lanesFor } from '../index/spar/crew';
import type { DeltaHandle } from '../index/spar/delta';
import { limitPairs, type Prober, type ProbeSlice } from '../index/spar/prober';
import { SLICE_ROWS, sharedWords, sliceBounds, wordsOf } from '../index/spar/rows';
import type { SavedIndex } from '../index/spar/saved-index';
import { StringEncoder } from '../index/spar/text-keys';
import type { ProbeTask } from '../index/spar/worker';
import { isText } from './arguments';
import type { JoinKeys, Matches } from './types';

/** Below this many keys, handing them to threads costs more than it saves. */
const PARALLEL_KEYS = 4 * SLICE_ROWS;

/** An index as of one call, and who can probe it. */
export interface ProbeContext {
  readonly saved: SavedIndex;
  readonly delta: DeltaHandle;
  readonly prober: Prober;
  readonly crew: Crew;
  readonly threads: number;
}

async function probeSlices<Result>(
  context: ProbeContext,
  keys: JoinKeys,
  want: ProbeTask['want'],
  take: (result: Result) => void,
): Promise<void> {
  const { saved, delta, prober, crew } = context;
  const threads = saved.directory.medium.real && keys.length >= PARALLEL_KEYS ? context.threads : 1;
  const lanes: { words: Int32Array; encoder: StringEncoder }[] = [];
  const sliceOf = (firstRow: number, count: number, lane: number): ProbeSlice => {
    const own = isText(keys) ? undefined : wordsOf(keys).subarray(2 * firstRow, 2 * (firstRow + count));
    if (own && (threads === 1 || own.buffer instanceof SharedArrayBuffer))
      return { keys: own, count, firstRow };
    lanes[lane] ??= { words: sharedWords(2 * count), encoder: new StringEncoder() };
    const { words, encoder } = lanes[lane];
    if (own) words.set(own);
    return { keys: isText(keys) ? encoder.encode(keys, firstRow, count, words) : words, count, firstRow };
  };
  const run = async ([firstRow, count]: [number, number], lane: number): Promise<Result> => {
    const slice = sliceOf(firstRow, count, lane);
    try {
      if (threads > 1)
        return await crew.run(threads, { want, saved: saved.handle, delta, slice } satisfies ProbeTask);
    } catch (error) {
      // A worker cannot map files that another writer has since removed. This thread still has them.
      if (!hasCode(error, 'RIDDLE_CORRUPT')) throw error;
    }
    return prober[want](slice) as Result;
  };
  await inOrder(sliceBounds(keys.length), lanesFor(threads), run, take);
}

export async function countPairs(context: ProbeContext, keys: JoinKeys): Promise<number> {
  let pairs = 0;
  await probeSlices<number>(context, keys, 'count', (found) => {
    pairs += found;
  });
  return pairs;
}

export async function findPairs(context: ProbeContext, keys: JoinKeys): Promise<Matches> {
  const pieces: ArrayBuffer[] = [];
  let pairs = 0;
  await probeSlices<ArrayBuffer>(context, keys, 'probe', (piece) => {
    pieces.push(piece);
    pairs += piece.byteLength / 12;
    limitPairs(pairs);
  });
  const matches = { rows: new Uint32Array(pairs), values: new BigUint64Array(pairs) };
  let done = 0;
  for (const piece of pieces) {
    const count = piece.byteLength / 12;
    matches.values.set(new BigUint64Array(piece, 0, count), done);
    matches.rows.set(new Uint32Array(piece, 8 * count, count), done);
    done += count;
  }
  return matches;
}
