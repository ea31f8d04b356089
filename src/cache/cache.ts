import type { Key } from '../engine/types';
import type { Encoding } from '../engine/values/encoding';
import { checkValue } from '../errors/options';
import { describeType, hasCode, invalidArgument, messageOf, RiddleError } from '../errors/riddle-error';
import { decodeKey, encodeKey, inertKey } from '../log/key-codec';
import { loadName, nameOf } from '../log/key-name';
import { LogKey } from '../log/log-key';
import type { Medium } from '../media/medium';
import { elapsedMs } from '../workers/clock';
import { Admission, type AdmissionSettings } from './admission/admission';
import type { Categories } from './categories';
import type { Disk } from './disk';
import { isDataFile, STATE_FILE } from './files';
import { Found, hasExpired } from './layout';
import type { MemoryTier } from './memory/memory-tier';
import { copy } from './memory/plain-data';
import { Advisor, type AdvisorSettings } from './model/advisor';
import { Event } from './model/trace';
import { checkSetOptions, SIZE, type Terms } from './options';
import type { Cache, CacheStats, CurvePoint, SetOptions } from './types';

// The members that only the Keyv adapter and the fuzzer use. Under plain names, users would come to rely on them.
export const KEYS: unique symbol = Symbol('keys');
export const PEEK: unique symbol = Symbol('peek');
export const DELETE_WHERE: unique symbol = Symbol('deleteWhere');

/** A load that is under way. `result` is set once `load` has returned. */
interface Flight {
  result?: Promise<unknown>;
}

/**
 * The face of a cache: the memory tier, then the disk, with admission before it. Its fields are hidden, so that
 * nothing that walks or prints it can reach a mapping.
 */
export class OpenCache implements Cache {
  readonly path: string;
  readonly #disk: Disk;
  readonly #encoding: Encoding;
  readonly #memory: MemoryTier | undefined;
  readonly #admission: Admission;
  readonly #advisor: Advisor;
  readonly #categories: Categories;
  readonly #sizesItself: boolean;
  readonly #clock: Medium;
  readonly #seed0: number;
  readonly #seed1: number;
  /** The key of the call in progress. */
  readonly #key = new LogKey();
  /** Where the call in progress has the disk write its answer. */
  readonly #found = new Found();
  /** Tells whether a user's codec has called the cache, and so reused `key`. */
  #calls = 0;
  /** By the key's name. A write takes its key's flight out, and only one that is still listed may store. */
  readonly #flights = new Map<string, Flight>();
  readonly #counts = { hits: 0, misses: 0, tooLarge: 0, failedWrites: 0 };

  constructor(
    disk: Disk,
    encoding: Encoding,
    memory: MemoryTier | undefined,
    categories: Categories,
    settings: AdmissionSettings & AdvisorSettings,
  ) {
    this.#disk = disk;
    this.#encoding = encoding;
    this.#memory = memory;
    this.#categories = categories;
    this.#sizesItself = settings.autoSize !== undefined;
    this.#advisor = new Advisor(disk, this.#counts, categories, settings);
    this.#admission = new Admission(disk, categories, this.#advisor, settings);
    this.path = disk.directory.path;
    this.#clock = disk.directory.medium;
    [this.#seed0, this.#seed1] = disk.description.seed;
  }

  #take(given: Key): LogKey {
    encodeKey(given, this.#key);
    return this.#hashed();
  }

  #hashed(): LogKey {
    this.#disk.requireOpen();
    this.#calls = (this.#calls + 1) & 0x3fffffff;
    this.#key.hash(this.#seed0, this.#seed1);
    return this.#key;
  }

  get(given: Key): unknown {
    return this.#read(this.#take(given));
  }

  #read(key: LogKey): unknown {
    const memory = this.#memory;
    const disk = this.#disk;
    const held = memory?.find(key, true);
    if (held === undefined || memory === undefined) return this.#readDisk(key);
    if (hasExpired(held.expiresAt, this.#clock)) {
      memory.remove(key);
      return this.#readDisk(key);
    }
    if (held.epoch !== disk.layout.epoch) {
      // Or the hottest entries would look unused on disk, and be missing after a restart.
      held.epoch = disk.layout.epoch;
      disk.find(key, true, this.#found);
    }
    this.#advisor.note(Event.READ, key, held.encodedBytes, 0);
    memory.hits++;
    this.#counts.hits++;
    this.#admission.noteHit(key, held.encodedBytes);
    return copy(held.value, false);
  }

  #readDisk(key: LogKey): unknown {
    const found = this.#found;
    if (!this.#isOnDisk(key, true, found)) {
      this.#advisor.note(Event.READ, key, -1, 0);
      this.#counts.misses++;
      return undefined;
    }
    const { layout } = this.#disk;
    const { source, start, length, expiresAt } = found;
    const calls = this.#calls;
    this.#advisor.note(Event.READ, key, length, 0);
    this.#counts.hits++;
    const value = this.#encoding.decode(source, start, length);
    if (calls === this.#calls) this.#memory?.offer(key, value, length, expiresAt, layout.epoch);
    return value;
  }

  #isOnDisk(key: LogKey, hit: boolean, found: Found): boolean {
    const admission = this.#admission;
    if (this.#disk.find(key, hit, found)) {
      if (!hasExpired(found.expiresAt, this.#clock)) {
        admission.noteHit(key, found.length);
        return true;
      }
      this.#noteGone(key);
    }
    admission.noteMiss(key);
    return false;
  }

  #noteGone(key: LogKey): void {
    this.#admission.noteGone(key);
    this.#advisor.note(Event.GONE, key, -1, 0);
  }

  has(given: Key): boolean {
    const key = this.#take(given);
    const held = this.#memory?.find(key, false);
    if (held === undefined || hasExpired(held.expiresAt, this.#clock))
      return this.#isOnDisk(key, false, this.#found);
    this.#admission.noteHit(key, held.encodedBytes);
    return true;
  }

  #encode(value: unknown): Uint8Array {
    if (value === undefined)
      throw invalidArgument('undefined is not a value. Cache null, or delete the key.');
    try {
      return this.#encoding.encode(value);
    } catch (error) {
      if (error instanceof RiddleError) throw error;
      const { encoding } = this.#disk.description;
      throw invalidArgument(`The value cannot be encoded as '${encoding}': ${messageOf(error)}`, error);
    }
  }

  set(key: Key, value: unknown, options?: SetOptions): boolean {
    const given = inertKey(key);
    let terms: Terms;
    let bytes: Uint8Array;
    try {
      terms = checkSetOptions(options, 'set');
      bytes = this.#encode(value);
    } catch (error) {
      // The caller has a newer value, so the cached one is stale even though this one cannot take its place.
      this.delete(given);
      throw error;
    }
    // The key is taken last, because a codec may itself use the cache.
    return this.#store(this.#take(given), bytes, terms, false);
  }

  #store(key: LogKey, bytes: Uint8Array, { ttl, category: name }: Terms, wasLoaded: boolean): boolean {
    const wasCached = this.#forget(key);
    const entryBytes = key.length + bytes.length;
    const fits = entryBytes <= this.#disk.layout.maxEntryBytes;
    if (!fits && entryBytes > this.#disk.maxEntryBytes) throw this.#tooLarge(entryBytes);
    const category = this.#categories.named(name);
    this.#advisor.note(Event.SET, key, bytes.length, category.id);
    if (!fits || !this.#admission.admits(key, bytes.length, category, wasCached, wasLoaded)) return false;
    const expiresAt = ttl === Number.POSITIVE_INFINITY ? 0 : this.#clock.now() + ttl;
    this.#disk.add(key, bytes, expiresAt, category.id, this.#found.standing);
    return true;
  }

  #tooLarge(entryBytes: number): RiddleError {
    const { maxEntryBytes, description } = this.#disk;
    const remedy =
      description.layout === 'sets' ? "Use the layout 'log'" : 'Raise maxBytes, or cache it in parts';
    this.#counts.tooLarge++;
    return new RiddleError(
      'RIDDLE_TOO_LARGE',
      `The cache at ${this.path} takes up to ${maxEntryBytes} bytes of key and value, and these have ${entryBytes}. The key is now absent. ${remedy}.`,
    );
  }

  /** Removes a key from everywhere, and returns whether it had a value. */
  #forget(key: LogKey): boolean {
    if (this.#flights.size > 0) this.#flights.delete(nameOf(key));
    const held = this.#memory?.remove(key);
    const found = this.#found;
    if (this.#disk.remove(key, found)) return !hasExpired(found.expiresAt, this.#clock);
    return held !== undefined && !hasExpired(held.expiresAt, this.#clock);
  }

  delete(given: Key): boolean {
    const key = this.#take(given);
    this.#noteGone(key);
    return this.#forget(key);
  }

  async getOrLoad<L>(given: Key, load: () => L | PromiseLike<L>, options?: SetOptions): Promise<unknown> {
    if (typeof load !== 'function') {
      throw invalidArgument(`getOrLoad needs a function that loads the value, not ${describeType(load)}.`);
    }
    const terms = checkSetOptions(options, 'getOrLoad');
    const key = this.#take(given);
    const running = this.#flights.size > 0 ? this.#flights.get(nameOf(key)) : undefined;
    if (running) {
      if (!running.result)
        throw invalidArgument('A load asked getOrLoad for its own key, and would wait for itself.');
      this.#counts.misses++;
      return running.result;
    }
    const misses = this.#counts.misses;
    const calls = this.#calls;
    const value = this.#read(key);
    // A codec may have decoded a hit as undefined.
    if (calls !== this.#calls || misses === this.#counts.misses) return value;
    const name = nameOf(key);
    const flight: Flight = {};
    this.#flights.set(name, flight);
    flight.result = this.#fly(name, flight, load, terms);
    return flight.result;
  }

  async #fly(name: string, flight: Flight, load: () => unknown, terms: Terms): Promise<unknown> {
    const isWanted = (): boolean => this.#flights.get(name) === flight && this.#disk.isOpen;
    try {
      const startedAt = this.#loadClockMs();
      const value = await load();
      this.#categories.named(terms.category).noteLoad(this.#loadClockMs() - startedAt);
      if (value === undefined || !isWanted()) return value;
      const bytes = this.#encode(value);
      if (isWanted()) this.#storeLoaded(name, bytes, terms);
      return value;
    } finally {
      if (this.#flights.get(name) === flight) this.#flights.delete(name);
    }
  }

  /** A simulated machine has its own time. */
  #loadClockMs(): number {
    return this.#clock.real ? elapsedMs() : this.#clock.now();
  }

  /** The caller has its value whether or not the cache can keep it, so a failure is only counted. */
  #storeLoaded(name: string, bytes: Uint8Array, terms: Terms): void {
    loadName(name, this.#key);
    try {
      this.#store(this.#hashed(), bytes, terms, true);
    } catch (error) {
      if (!(error instanceof RiddleError)) throw error;
      if (!hasCode(error, 'RIDDLE_TOO_LARGE')) this.#counts.failedWrites++;
    }
  }

  clear(): void {
    this.#disk.requireOpen();
    this.#calls++;
    this.#flights.clear();
    this.#memory?.clear();
    this.#disk.clear();
  }

  /** Each key on disk once, in no set order. It is safe to write meanwhile. */
  *[KEYS](): Generator<Key> {
    for (let from = 0; from >= 0; ) {
      const batch = new Map<string, Key>();
      this.#disk.requireOpen();
      from = this.#disk.visitKeys(from, (key) => batch.set(nameOf(key), decodeKey(key, this.path)));
      yield* batch.values();
    }
  }

  /** The value on disk, without counting a read. */
  [PEEK](given: Key): unknown {
    const found = this.#found;
    if (!this.#disk.find(this.#take(given), false, found)) return undefined;
    const { source, start, length, expiresAt } = found;
    return hasExpired(expiresAt, this.#clock) ? undefined : this.#encoding.decode(source, start, length);
  }

  /** Deletes the keys that `isDoomed` picks. */
  [DELETE_WHERE](isDoomed: (key: Key) => boolean): void {
    // A value can outlive its entry on disk, where `KEYS` does not see it.
    this.#memory?.clear();
    this.#flights.clear();
    for (const key of this[KEYS]()) if (isDoomed(key)) this.delete(key);
  }

  stats(): CacheStats {
    const disk = this.#disk;
    const memory = this.#memory;
    const admission = this.#admission;
    const counts = this.#counts;
    disk.requireOpen();
    const { directory, description, layout } = disk;
    const files = directory.list().filter((name) => name === STATE_FILE || isDataFile(name));
    const reads = Math.max(1, counts.hits + counts.misses);
    const memoryHits = memory?.hits ?? 0;
    const usage = layout.usage();
    const bytesAdmitted = this.#categories.byId.reduce((sum, category) => sum + category.bytesAdmitted, 0);
    return {
      layout: description.layout,
      policy: layout.policy,
      maxBytes: description.maxBytes,
      targetBytes: disk.targetBytes,
      diskBytes: files.reduce((sum, name) => sum + (directory.sizeOf(name) ?? 0), 0),
      maxEntryBytes: disk.maxEntryBytes,
      ...usage,
      writeAmplification: bytesAdmitted === 0 ? 0 : usage.bytesWritten / bytesAdmitted,
      ...counts,
      hitRatio: counts.hits / reads,
      memoryHits,
      memoryHitRatio: memoryHits / reads,
      memoryBytes: memory?.usedBytes ?? 0,
      admissionBytes: admission.allocatedBytes,
      modelBytes: this.#advisor.allocatedBytes,
      categories: admission.stats(),
    };
  }

  curve(): CurvePoint[] {
    this.#disk.requireOpen();
    return this.#advisor.curve();
  }

  async resize(given: number): Promise<void> {
    const disk = this.#disk;
    checkValue('The size given to resize', given, SIZE);
    disk.requireOpen();
    const maxBytes = Math.floor(given);
    const hasShrunk = this.#sizesItself && disk.targetBytes < disk.maxBytes;
    this.#calls++;
    // Hits in memory reach the disk's policy only now and then, and these are the entries that it should keep most.
    for (const name of maxBytes < disk.targetBytes ? (this.#memory?.names() ?? []) : []) {
      loadName(name, this.#key);
      disk.find(this.#hashed(), true, this.#found);
    }
    this.#advisor.noteResize();
    await disk.resize(maxBytes, hasShrunk ? Math.min(maxBytes, disk.targetBytes) : maxBytes);
  }

  async flush(): Promise<void> {
    this.#disk.requireOpen();
    await this.#disk.flush();
  }

  async close(): Promise<void> {
    this.#memory?.clear();
    this.#disk.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
