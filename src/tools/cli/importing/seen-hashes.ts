import { randomInt } from 'node:crypto';
import type { LogKey } from '../../../log/log-key';

const FIRST_SLOTS = 1 << 12;
/** 256 MiB, for 25 million keys. Past those, any key may be a repeat. */
const MOST_SLOTS = 1 << 25;

/** Puts a hash into the first free slot from its own on, and returns false if it meets the same on the way. */
function insert(slots: Int32Array, hi: number, lo: number): boolean {
  const mask = slots.length - 2;
  let at = hi & mask;
  for (; slots[at] !== 0; at = (at + 2) & mask) if (slots[at] === lo && slots[at + 1] === hi) return false;
  slots[at] = lo;
  slots[at + 1] = hi;
  return true;
}

/** The hashes of the keys that an import has met. A slot is a low word, which is never 0, and a high one. */
export class SeenHashes {
  private readonly seed = [randomInt(2 ** 32) | 0, randomInt(2 ** 32) | 0];
  private slots: Int32Array | undefined = new Int32Array(2 * FIRST_SLOTS);
  private count = 0;

  constructor(private readonly mostSlots = MOST_SLOTS) {}

  /** Notes a key. False is certain: it has not come before. */
  mayRepeat(key: LogKey): boolean {
    const { slots, seed } = this;
    if (slots === undefined) return true;
    key.hash(seed[0], seed[1]);
    if (!insert(slots, key.hi, key.lo | 1)) return true;
    if (8 * ++this.count > 3 * slots.length) this.slots = this.doubled(slots);
    return false;
  }

  private doubled(old: Int32Array): Int32Array | undefined {
    if (old.length === 2 * this.mostSlots) return undefined;
    const slots = new Int32Array(2 * old.length);
    for (let at = 0; at < old.length; at += 2) if (old[at] !== 0) insert(slots, old[at + 1], old[at]);
    return slots;
  }
}
