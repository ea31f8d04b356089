const cell = new Int32Array(new SharedArrayBuffer(4));

/** Blocks this thread. The API is synchronous, so a wait for a lock or a worker cannot yield. */
export function sleepMs(milliseconds: number): void {
  Atomics.wait(cell, 0, 0, milliseconds);
}
