import { messageOf } from '../../../errors/riddle-error';
import type { Action, Program, Step } from './program';

/** Shrinking stops after this many trials, so that a failure is always reported soon. */
const MOST_TRIALS = 400;

/** A program that fails, and how many of its steps had begun when it did. */
export interface Failing {
  readonly program: Program;
  readonly steps: number;
  readonly error: Error;
  /** It was a crash outcome that failed, not the run itself. */
  readonly inOutcome: boolean;
}

/** Keeps shrinking from drifting to another bug. */
function symptomOf({ error }: Failing): string {
  return messageOf(error.cause).replace(/\d+/g, '').slice(0, 24);
}

function* simplerActions(action: Action): Generator<Action> {
  if (action.op === 'put' && action.ttl > 0) yield { ...action, ttl: 0 };
  if (action.op === 'fill' && action.count > 1) yield { ...action, count: action.count >> 1 };
  if (action.op === 'batch' || action.op === 'transaction') yield* action.writes;
}

/**
 * Makes a failing program smaller while it still fails: runs of steps go, then settings and single steps become
 * plainer. It works on any program, a replayed one too, where fast-check shrinks only what it has just generated.
 */
export async function shrink(
  start: Failing,
  attempt: (program: Program, firstStep: number) => Promise<Failing | undefined>,
): Promise<Failing> {
  let best = start;
  let trials = 0;
  const tryOut = async (change: Partial<Program>): Promise<boolean> => {
    if (trials++ >= MOST_TRIALS) return false;
    const program = { ...best.program, ...change };
    // Once the steps after the failure are gone, the crashes that matter are the last ones.
    const firstStep = Math.min(program.steps.length, best.steps);
    const failing = await attempt(program, best.inOutcome ? firstStep : Number.POSITIVE_INFINITY);
    if (!failing || symptomOf(failing) !== symptomOf(start)) return false;
    best = failing;
    return true;
  };
  const steps = (): Step[] => best.program.steps;

  // With fewer steps the points are numbered anew, and a sample of them would miss the one that fails.
  if (best.inOutcome && best.program.stride > 1) await tryOut({ stride: 1 });
  for (let before: Failing | undefined; before !== best; ) {
    before = best;
    if (best.steps < steps().length) await tryOut({ steps: steps().slice(0, best.steps) });
    for (let length = Math.ceil(steps().length / 2); length >= 1; length >>= 1) {
      for (let at = 0; at < steps().length; ) {
        if (!(await tryOut({ steps: steps().toSpliced(at, length) }))) at += length;
      }
    }
    if (best.program.handles > 1) await tryOut({ handles: 1 });
    if (best.program.reader) await tryOut({ reader: false });
    if (best.program.compression) await tryOut({ compression: false });
    for (const [at, [handle, action]] of steps().entries()) {
      for (const simpler of simplerActions(action)) {
        if (await tryOut({ steps: steps().with(at, [handle, simpler]) })) break;
      }
    }
  }
  return best;
}
