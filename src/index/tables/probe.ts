import { Slot, Word } from './layout';
import type { TableMemory } from './table-memory';

const valueWords = new Uint32Array(2);
const valueDouble = new Float64Array(valueWords.buffer);

/** Which of the entries with the right hash ends a search. */
export const enum Wanted {
  FIRST,
  /** The one whose address is `Probe.address`. */
  ADDRESS,
  /** None: they gather in `Probe.gathered`. */
  ALL,
}

/** A slot's value as an address. One 8-byte load cannot see half of an update. */
export function addressIn(memory: TableMemory, slot: number): number {
  valueDouble[0] = memory.doubles[(slot + Slot.VALUE) / 2];
  return valueWords[1] * Word.RANGE + valueWords[0];
}

/** What a search looks for, and what it saw before it checked the versions. A table has one and reuses it. */
export class Probe {
  wanted: Wanted = Wanted.FIRST;
  address = Number.NaN;
  gathered: { slot: number; address: number }[] = [];

  constructor(private readonly memory: TableMemory) {}

  /** Whether the search ends at this slot, whose hash is the right one. */
  accepts(slot: number): boolean {
    const address = addressIn(this.memory, slot);
    if (this.wanted === Wanted.FIRST) {
      this.address = address;
      return true;
    }
    if (this.wanted === Wanted.ADDRESS) return address === this.address;
    this.gathered.push({ slot, address });
    return false;
  }
}
