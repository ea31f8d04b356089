import type { Codec, EncodingName, Key } from '../engine/types';
import type { Medium, MediumKind } from '../media/medium';

export type LayoutName = 'log' | 'sets';

/**
 * When `set` stores a key that is not cached: `'always'`; `'on-miss'`, if a read has just missed it;
 * `'second-miss'`, if another did not long before; or `'never'`. A key that is cached is always updated.
 */
export type AdmissionRule = 'never' | 'second-miss' | 'on-miss' | 'always';

export interface CacheOptions<V = unknown> {
  /** What the cache's files may take together, from 64 KiB to 1 TiB. */
  maxBytes: number;
  /** Memory for hot values. Default: a sixteenth of `maxBytes`, up to 32 MiB; with `'sets'`, 0. */
  memoryBytes?: number;
  /** `'sets'` suits very many entries of up to 2 KiB. Left out: what the cache has, or `'log'`. */
  layout?: LayoutName;
  /** `'auto'` (default) admits everything until the cache is full, then learns a rule for each category. */
  admission?: 'auto' | AdmissionRule;
  /** For `'auto'`: how many misses it is worth to write one MiB less. Default 0.05. */
  writeCost?: number;
  /** Left out: what the cache has, or `'msgpack'`. */
  encoding?: EncodingName | Codec<V>;
  medium?: MediumKind | Medium;
}

export interface SetOptions {
  /** Milliseconds until the entry expires. */
  ttl?: number;
  /** A name for this kind of traffic, which `'auto'` gives a rule of its own. Default `''`. */
  category?: string;
}

export interface CategoryStats {
  /** The rule for most of the category's keys. */
  rule: AdmissionRule;
  /** The part of its keys that have that rule. The rest have the next best. */
  ruleShare: number;
  /** Estimated from a sample of keys, over recent reads. `null` without `'auto'`, or with no read in the sample. */
  hitRatio: number | null;
  admitted: number;
  declined: number;
  /** The keys and values that were admitted. */
  bytesAdmitted: number;
}

/** Counts start when the cache is opened. */
export interface CacheStats {
  layout: LayoutName;
  maxBytes: number;
  /** The length of all the cache's files. */
  diskBytes: number;
  /** Entries on disk, with expired ones that are not yet evicted. With `'sets'`, after a reopen, an estimate. */
  entries: number;
  /** The most that a key and its encoded value may take together. */
  maxEntryBytes: number;
  /** Calls of `get` and `getOrLoad`. */
  hits: number;
  misses: number;
  /** 0 before the first read. */
  hitRatio: number;
  /** The hits that came from memory, and their share of all reads. */
  memoryHits: number;
  memoryHitRatio: number;
  /** The estimated size of the memory tier. */
  memoryBytes: number;
  /** Memory that finds entries on disk and tracks their hits. */
  indexBytes: number;
  /** Memory for the history of keys and the model behind `'auto'`. */
  admissionBytes: number;
  /** Records appended, and a whole page for each set rewritten and each old entry invalidated. */
  bytesWritten: number;
  evictions: number;
  /** Values that were too large to cache. */
  tooLarge: number;
  /** Loaded values that `getOrLoad` returned but could not store, as on a full disk. */
  failedWrites: number;
  /** By name. Names past the first 255 count as `''`. */
  categories: Record<string, CategoryStats>;
}

/** A cache of bounded size. A read gives the latest value or a miss. It reads `V` and takes `W`. */
export interface Cache<V = unknown, W = V> extends AsyncDisposable {
  readonly path: string;
  /** A copy of the value, or `undefined`. */
  get(key: Key): V | undefined;
  /** Whether `get` would hit. It does not keep the entry from eviction. */
  has(key: Key): boolean;
  /**
   * Returns false if admission declines the value. Throws RIDDLE_TOO_LARGE if it can never fit. Whatever
   * happens, the key's older value is gone.
   */
  set(key: Key, value: W, options?: SetOptions): boolean;
  /** Whether the key was there. */
  delete(key: Key): boolean;
  /**
   * The cached value, or what `load` gives, which is then offered to the cache. Concurrent callers share one
   * load and its result. A failure or `undefined` is not cached, nor is a value whose key was set, deleted or
   * cleared while it loaded.
   */
  getOrLoad<L extends W | undefined = W>(
    key: Key,
    load: () => L | PromiseLike<L>,
    options?: SetOptions,
  ): Promise<V | L>;
  clear(): void;
  stats(): CacheStats;
  /** Makes the entries survive a power cut, until the next write. */
  flush(): Promise<void>;
  /** Flushes and releases everything. Closing twice is harmless. */
  close(): Promise<void>;
}
