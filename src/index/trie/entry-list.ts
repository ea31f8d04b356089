import { decodeTrie } from './delta-trie';
import { joinAddress, type Payloads } from './payloads';

/** More entries than a group of either layout holds. */
export const MAX_GROUP_ENTRIES = 4700;

/** The entries of a group in hash order, unpacked: the form in which groups are split, merged and scanned. */
export class EntryList {
  length = 0;
  /** Block and slot, as one number. */
  readonly slots = new Uint16Array(MAX_GROUP_ENTRIES);
  /** The first fingerprint bit that differs from the previous entry's, if that is in the same slot. */
  readonly forks = new Uint8Array(MAX_GROUP_ENTRIES);
  readonly codes = new Int32Array(MAX_GROUP_ENTRIES);
  readonly highs = new Uint16Array(MAX_GROUP_ENTRIES);
  readonly lows = new Int32Array(MAX_GROUP_ENTRIES);

  addressOf(entry: number): number {
    return joinAddress(this.highs[entry], this.lows[entry]);
  }

  /** The first entry after `first` that is in another slot, or `end`. */
  slotEnd(first: number, end: number): number {
    const slots = this.slots;
    let entry = first + 1;
    while (entry < end && slots[entry] === slots[first]) entry++;
    return entry;
  }

  /** Appends the entries of a slot that is not empty, without their payloads. */
  pushSlot(slot: number, count: number, window: number): void {
    const first = this.length;
    this.length = first + count;
    for (let entry = first; entry < first + count; entry++) this.slots[entry] = slot;
    if (count > 1) decodeTrie(window, count, this.forks, first);
  }

  /** Reads the payloads of the entries from `first` to the last. */
  readPayloads(first: number, payloads: Payloads, view: DataView, firstAt: number): void {
    const { codes, highs, lows, length } = this;
    for (let entry = first, at = firstAt; entry < length; entry++, at += payloads.bytes) {
      codes[entry] = payloads.code(view, at);
      highs[entry] = payloads.high(view, at);
      lows[entry] = payloads.low(view, at);
    }
  }

  /** Writes the payloads of the entries from `first` to before `end`. */
  writePayloads(first: number, end: number, payloads: Payloads, view: DataView, firstAt: number): void {
    const { codes, highs, lows } = this;
    for (let entry = first, at = firstAt; entry < end; entry++, at += payloads.bytes) {
      payloads.writeParts(view, at, codes[entry], highs[entry], lows[entry]);
    }
  }
}

let shared: EntryList | undefined;

/** The thread's one list, emptied. It is valid until the next call. */
export function emptyEntryList(): EntryList {
  shared ??= new EntryList();
  shared.length = 0;
  return shared;
}
