import type { Medium } from '../media/medium';

/** The rare paths of a store, which a crash test wants to count its crashes in. They nest. */
export type Phase = 'create' | 'recover' | 'rotate' | 'checkpoint' | 'collect' | 'split';

/** Every insert enters `split`. One that turns out not to grow the index ends with `cancel`, not `leave`. */
export type PhaseListener = (phase: Phase, event: 'enter' | 'leave' | 'cancel') => void;

const listeners = new WeakMap<Medium, PhaseListener>();

/** Reports the phases of every store opened on `medium` from now on. A listener cannot change what they do. */
export function observePhases(medium: Medium, listener: PhaseListener): void {
  listeners.set(medium, listener);
}

export function phaseListenerOf(medium: Medium): PhaseListener | undefined {
  return listeners.get(medium);
}

/** Runs `work` as part of a phase. */
export function inPhase<T>(medium: Medium, phase: Phase, work: () => T): T {
  const listener = listeners.get(medium);
  listener?.(phase, 'enter');
  try {
    return work();
  } finally {
    listener?.(phase, 'leave');
  }
}
