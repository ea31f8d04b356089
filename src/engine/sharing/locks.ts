import { RiddleError } from '../../errors/riddle-error';
import type { Directory, FileLock } from '../../media/medium';
import { sleepMs } from '../../media/sleep';

/**
 * The store's `flock` locks. The kernel frees them when their holder dies, which is all that tells a dead
 * handle from a slow one. The files are empty, and are never removed.
 *
 * | lock           | shared by                 | exclusive to                                    |
 * | the directory  | readers that are opening  | a writer that is opening or closing             |
 * | `handles.lock` | every handle              | a handle that changes the index                 |
 * | `seat-N.lock`  | whoever checks on N       | writing handle number N                         |
 */
export const HANDLES = 'handles.lock';

export function seatName(seat: number): string {
  return `seat-${seat}.lock`;
}

/** How many writing handles are open. The caller holds the gate, so none comes meanwhile. */
export function countWriters(directory: Directory): number {
  return directory.list().filter((name) => /^seat-\d+\.lock$/.test(name) && !ifFree(directory, name)).length;
}

export function lockedOut(path: string, timeoutMs: number, holder: string): RiddleError {
  return new RiddleError(
    'RIDDLE_LOCKED',
    `${path} is still held by ${holder} after ${timeoutMs} ms. Try again, or raise the option lockTimeoutMs.`,
  );
}

/** Opens a lock, making its file if need be. The caller holds the directory, so no one else is making it. */
export function openLock(directory: Directory, name: string): FileLock {
  if (directory.sizeOf(name) === undefined) directory.create(name, 0).close();
  return requireLock(directory, name);
}

function requireLock(directory: Directory, name: string): FileLock {
  const lock = directory.lock(name);
  if (lock) return lock;
  throw new RiddleError(
    'RIDDLE_IO',
    `${directory.path} or its lock files were removed while the store was open.`,
  );
}

/** Runs `work` while no writer is opening or closing the store. */
export function atGate<T>(
  directory: Directory,
  mode: 'shared' | 'exclusive',
  timeoutMs: number,
  work: () => T,
): T {
  const gate = requireLock(directory, '.');
  try {
    const deadline = performance.now() + timeoutMs;
    while (!gate.tryAcquire(mode)) {
      if (performance.now() >= deadline) {
        throw lockedOut(directory.path, timeoutMs, 'another handle that is opening or closing it');
      }
      sleepMs(1);
    }
    return work();
  } finally {
    gate.close();
  }
}

/** Runs `work` if no one holds the lock exclusively, and returns whether that was so. */
export function ifFree(directory: Directory, name: string, work?: () => void): boolean {
  const lock = directory.lock(name);
  try {
    if (lock && !lock.tryAcquire('shared')) return false;
    work?.();
    return true;
  } finally {
    lock?.close();
  }
}
