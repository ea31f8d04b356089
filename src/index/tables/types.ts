import type { Medium, MediumKind } from '../../media/medium';

/** The four persistent hash tables. */
export type TableKind = 'turbohash' | 'dash' | 'cceh' | 'level';

export interface TableOptions {
  /** Left out: what the table is, or `'turbohash'` for a new one. A table cannot change its kind. */
  kind?: TableKind;
  /** `'flash'` (default), `'pmem'`, or a `SimulatedMedium`. */
  medium?: MediumKind | Medium;
  /** Whether opening reads the whole file to check it. Default `true`. */
  verify?: boolean;
}

export interface TableStats {
  keys: number;
  /** The keys as a share of those that the buckets have room for. */
  loadFactor: number;
  fileBytes: number;
}

/**
 * A persistent map from 64-bit keys to 64-bit values: bigints from 0 to 2^64 - 1. Each change is atomic.
 * When it returns it survives a crash of the process, and, except on emulated pmem, a power cut.
 */
export interface Table extends Iterable<[bigint, bigint]>, Disposable {
  readonly kind: TableKind;
  /** The first use after a crash counts the keys. */
  readonly size: number;
  get(key: bigint): bigint | undefined;
  has(key: bigint): boolean;
  /** Adds a key or replaces its value. On RIDDLE_NO_SPACE the table is as it was. */
  set(key: bigint, value: bigint): void;
  /** Whether the key was there. */
  delete(key: bigint): boolean;
  /** In no set order. While the table changes, each key that stays throughout comes exactly once. */
  entries(): IterableIterator<[bigint, bigint]>;
  keys(): IterableIterator<bigint>;
  values(): IterableIterator<bigint>;
  stats(): TableStats;
  /** Makes the table survive a power cut on any medium, until its next change. It reads the whole file. */
  flush(): void;
  /** Flushes, and lets go of the lock. Closing twice is harmless. */
  close(): void;
}
