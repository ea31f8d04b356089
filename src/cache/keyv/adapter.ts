import { EventEmitter } from 'node:events';
import type { KeyvOptions, KeyvStoreAdapter, StoredData } from 'keyv';
import { type AdapterStoreOptions, refuseValueOptions } from '../../engine/adapters/store-options';
import type { KeyvBackend } from './backend';
import { CacheBackend, type KeyvCacheOptions } from './cache-backend';
import { StoreBackend } from './store-backend';

/** The options of `open`, or with `maxBytes` those of `openCache`. Keyv decides the encoding. */
export type KeyvRiddleOptions = (AdapterStoreOptions & { maxBytes?: undefined }) | KeyvCacheOptions;

/** The adapter's options, and Keyv's own. `compression` is the store's. */
export type CreateKeyvOptions = KeyvRiddleOptions & Omit<KeyvOptions, 'store' | 'compression'>;

function openBackend(path: string, options: KeyvRiddleOptions): KeyvBackend {
  refuseValueOptions('Keyv', options ?? {});
  if (options?.maxBytes !== undefined) return new CacheBackend(path, options);
  const { maxBytes: _, ...storeOptions } = options ?? {};
  return new StoreBackend(path, storeOptions);
}

/** A Keyv storage adapter. Entries expire by the store's own clock, so their space comes back unread. */
export class KeyvRiddle extends EventEmitter implements KeyvStoreAdapter {
  readonly opts: { readonly url: string; readonly dialect: string };
  private readonly backend: KeyvBackend;
  private current: string | undefined;
  /** Every namespace that a Keyv has given this adapter, longest first. */
  private readonly known: string[] = [];

  /** Opens the store or the cache at `path`, creating it if need be. */
  constructor(path: string, options: KeyvRiddleOptions = {}) {
    super();
    this.backend = openBackend(path, options);
    // Keyv 5 offers `iterator()` only for dialects on a fixed list, and uses the name for nothing else.
    this.opts = { url: path, dialect: 'sqlite' };
  }

  /** What `clear` and `iterator` work on. Keyv sets it. */
  get namespace(): string | undefined {
    return this.current;
  }

  set namespace(namespace: string | undefined) {
    this.current = namespace;
    if (!namespace || this.known.includes(namespace)) return;
    this.known.push(namespace);
    this.known.sort((a, b) => b.length - a.length);
  }

  async get<Value>(key: string): Promise<StoredData<Value> | undefined> {
    return this.read<Value>(key);
  }

  async getMany<Value>(keys: string[]): Promise<StoredData<Value | undefined>[]> {
    return keys.map((key) => this.read(key));
  }

  async has(key: string): Promise<boolean> {
    return this.backend.has(this.namespaceOf(key), key);
  }

  async hasMany(keys: string[]): Promise<boolean[]> {
    return keys.map((key) => this.backend.has(this.namespaceOf(key), key));
  }

  /** `ttl` is in milliseconds. 0 means no expiry, as in Keyv. */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    return this.write(key, value, ttl);
  }

  /** In a store, all or nothing. */
  async setMany(entries: { key: string; value: unknown; ttl?: number }[]): Promise<void> {
    const results = this.backend.together(entries, ({ key, value, ttl }) => this.write(key, value, ttl));
    // Keyv declares no result here, yet hands it to its caller as one boolean for each entry.
    return results as never;
  }

  async delete(key: string): Promise<boolean> {
    return this.remove(key);
  }

  /** Whether every key was there. */
  async deleteMany(keys: string[]): Promise<boolean> {
    return this.backend.together(keys, (key) => this.remove(key)).every(Boolean);
  }

  async clear(): Promise<void> {
    this.backend.clear(this.current ?? '');
  }

  async *iterator<Value>(
    namespace: string | undefined = this.current,
  ): AsyncGenerator<[string, Awaited<Value>], void> {
    yield* this.backend.entries(namespace ?? '') as Iterable<[string, Awaited<Value>]>;
  }

  /** Flushes and closes. */
  disconnect(): Promise<void> {
    return this.backend.close();
  }

  private read<Value>(key: string): StoredData<Value> | undefined {
    return this.backend.get(this.namespaceOf(key), key) as StoredData<Value> | undefined;
  }

  private write(key: string, value: unknown, ttl: number | undefined): boolean {
    // Keyv ignores a ttl that is not a number.
    const expires = typeof ttl === 'number' && ttl !== 0 && Number.isFinite(ttl);
    if (!expires || ttl > 0)
      return this.backend.set(this.namespaceOf(key), key, value, expires ? Math.ceil(ttl) : undefined);
    this.remove(key);
    return true;
  }

  private remove(key: string): boolean {
    return this.backend.delete(this.namespaceOf(key), key);
  }

  /** When Keyvs share an adapter each overwrites `namespace`, so only a key's prefix says whose it is. */
  private namespaceOf(key: string): string {
    for (const namespace of this.known) {
      if (key.startsWith(namespace) && key[namespace.length] === ':') return namespace;
    }
    return this.current ?? '';
  }
}

const KEYV_OPTIONS: readonly string[] = [
  'namespace',
  'ttl',
  'serialize',
  'deserialize',
  'stats',
  'useKeyPrefix',
  'emitErrors',
  'throwOnErrors',
] satisfies (keyof CreateKeyvOptions)[];

/** The arguments of Keyv's constructor, for `createKeyv`. */
export function keyvArguments(path: string, options: CreateKeyvOptions = {}): [KeyvRiddle, object] {
  const part = (forKeyv: boolean): object =>
    Object.fromEntries(
      Object.entries(options ?? {}).filter(([name]) => KEYV_OPTIONS.includes(name) === forKeyv),
    );
  return [new KeyvRiddle(path, part(false)), part(true)];
}
