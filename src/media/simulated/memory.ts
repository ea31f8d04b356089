/**
 * The memory behind mapped files.
 *
 * All mappings of a file must be the same bytes, and a later one may have a longer span. A growable shared
 * buffer allows that: it reserves addresses, grows in place, and costs only the pages that are touched.
 */
export interface Memory extends SharedArrayBuffer {
  grow(byteLength: number): void;
}

const Growable = SharedArrayBuffer as unknown as new (
  byteLength: number,
  options: { maxByteLength: number },
) => Memory;

export const MAX_SPAN_BYTES = 2 ** 32;
const STEP_BYTES = 65536;
const MAX_SPARES = 256;
/** A spare keeps the pages that were touched, so large ones are left to the garbage collector. */
const MAX_SPARE_BYTES = 1 << 20;

const spares: Memory[] = [];

/** Memory with anything in it. */
export function takeMemory(): Memory {
  return spares.pop() ?? new Growable(0, { maxByteLength: MAX_SPAN_BYTES });
}

export function growMemory(memory: Memory, byteLength: number): void {
  if (byteLength > memory.byteLength) memory.grow(Math.ceil(byteLength / STEP_BYTES) * STEP_BYTES);
}

export function returnMemory(memory: Memory, touchedBytes: number): void {
  if (touchedBytes <= MAX_SPARE_BYTES && spares.length < MAX_SPARES) spares.push(memory);
}
