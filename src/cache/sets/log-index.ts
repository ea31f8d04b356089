import { Score } from './set-page';

/**
 * An entry is two words: its record's address, and
 *
 *   31     16    4       3       0
 *   | next | tag | moved | score |
 *
 * Each table serves 4,096 sets, so that 16 bits can number its entries. The log holds under 14 records a set.
 */
const enum Entry {
  MOVED = 8,
  TAG_SHIFT = 4,
  TAG_MASK = 0xfff,
  NEXT_SHIFT = 16,
  LOW_MASK = 0xffff,
  TABLE_SHIFT = 12,
  LIMIT = 0x10000,
  FIRST_CAPACITY = 64,
}

/** Stands for no entry. */
export const NO_ENTRY = 0;

class Table {
  words = new Uint32Array(2 * Entry.FIRST_CAPACITY);
  /** The head of the chain of unused entries. */
  free = NO_ENTRY;
  private used = 1;

  take(): number {
    const entry = this.free;
    if (entry !== NO_ENTRY) {
      this.free = this.words[2 * entry + 1] >>> Entry.NEXT_SHIFT;
      return entry;
    }
    if (this.used === Entry.LIMIT) return NO_ENTRY;
    if (2 * this.used === this.words.length) {
      const grown = new Uint32Array(2 * Math.min(Entry.LIMIT, this.used + (this.used >> 4) + 32));
      grown.set(this.words);
      this.words = grown;
    }
    return this.used++;
  }
}

/** The index of Kangaroo's KLog. It chains entries by the set that they are bound for, so one walk lists them. */
export class LogIndex {
  /** The entries that are not `moved`. */
  size = 0;
  private readonly heads: Uint16Array;
  private readonly tables: Table[];

  constructor(setCount: number) {
    this.heads = new Uint16Array(setCount);
    this.tables = Array.from({ length: ((setCount - 1) >> Entry.TABLE_SHIFT) + 1 }, () => new Table());
  }

  get allocatedBytes(): number {
    return this.tables.reduce((sum, table) => sum + table.words.byteLength, this.heads.byteLength);
  }

  private wordsOf(set: number): Uint32Array {
    return this.tables[set >> Entry.TABLE_SHIFT].words;
  }

  /** The newest entry bound for a set. */
  first(set: number): number {
    return this.heads[set];
  }

  next(set: number, entry: number): number {
    return this.wordsOf(set)[2 * entry + 1] >>> Entry.NEXT_SHIFT;
  }

  address(set: number, entry: number): number {
    return this.wordsOf(set)[2 * entry];
  }

  tag(set: number, entry: number): number {
    return (this.wordsOf(set)[2 * entry + 1] >> Entry.TAG_SHIFT) & Entry.TAG_MASK;
  }

  score(set: number, entry: number): number {
    return this.wordsOf(set)[2 * entry + 1] & Score.FAR;
  }

  /** Whether the set has taken the record. It is listed until it is retired, so that it can still be killed. */
  isMoved(set: number, entry: number): boolean {
    return (this.wordsOf(set)[2 * entry + 1] & Entry.MOVED) !== 0;
  }

  markMoved(set: number, entry: number): void {
    this.wordsOf(set)[2 * entry + 1] |= Entry.MOVED;
    this.size--;
  }

  /** Takes the score one step towards NEAR. */
  markHit(set: number, entry: number): void {
    if (this.score(set, entry) > Score.NEAR) this.wordsOf(set)[2 * entry + 1]--;
  }

  /** Returns false if the set's table is full. */
  add(set: number, tag: number, address: number): boolean {
    const table = this.tables[set >> Entry.TABLE_SHIFT];
    const entry = table.take();
    if (entry === NO_ENTRY) return false;
    table.words[2 * entry] = address;
    table.words[2 * entry + 1] =
      (this.heads[set] << Entry.NEXT_SHIFT) | (tag << Entry.TAG_SHIFT) | Score.LONG;
    this.heads[set] = entry;
    this.size++;
    return true;
  }

  remove(set: number, entry: number): void {
    const table = this.tables[set >> Entry.TABLE_SHIFT];
    const { words } = table;
    const after = this.next(set, entry);
    if (!this.isMoved(set, entry)) this.size--;
    if (this.heads[set] === entry) {
      this.heads[set] = after;
    } else {
      let before = this.heads[set];
      while (this.next(set, before) !== entry) before = this.next(set, before);
      words[2 * before + 1] = (words[2 * before + 1] & Entry.LOW_MASK) | (after << Entry.NEXT_SHIFT);
    }
    words[2 * entry + 1] = table.free << Entry.NEXT_SHIFT;
    table.free = entry;
  }
}
