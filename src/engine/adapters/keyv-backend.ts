import { open } from '../index';
import type { Keyspace, Store } from '../types';
import type { AdapterStoreOptions } from './store-options';

/** Where the Keyv adapter keeps its entries. Each namespace is a separate set of keys; `''` is no namespace. */
export interface KeyvBackend {
  get(namespace: string, key: string): unknown;
  has(namespace: string, key: string): boolean;
  /** `ttlMs` is a whole number above zero, or `undefined` for no expiry. */
  set(namespace: string, key: string, value: unknown, ttlMs: number | undefined): void;
  delete(namespace: string, key: string): boolean;
  clear(namespace: string): void;
  entries(namespace: string): Iterable<[string, unknown]>;
  /** Runs several writes, as one commit if the backend has commits. */
  together<T>(writes: () => T): T;
  close(): Promise<void>;
}

/** A store with a keyspace for each namespace, so that clearing one is a single step. */
export class StoreBackend implements KeyvBackend {
  private readonly store: Store;
  private readonly keyspaces = new Map<string, Keyspace>();

  constructor(
    path: string,
    private readonly options: AdapterStoreOptions,
  ) {
    this.store = open(path, options);
  }

  get(namespace: string, key: string): unknown {
    return this.keyspace(namespace).get(key);
  }

  has(namespace: string, key: string): boolean {
    return this.keyspace(namespace).has(key);
  }

  set(namespace: string, key: string, value: unknown, ttlMs: number | undefined): void {
    this.keyspace(namespace).put(key, value, ttlMs === undefined ? undefined : { ttl: ttlMs });
  }

  delete(namespace: string, key: string): boolean {
    return this.keyspace(namespace).delete(key);
  }

  clear(namespace: string): void {
    this.keyspace(namespace).clear();
  }

  *entries(namespace: string): Generator<[string, unknown]> {
    for (const [key, value] of this.keyspace(namespace)) {
      if (typeof key === 'string') yield [key, value];
    }
  }

  together<T>(writes: () => T): T {
    return this.store.transaction(writes);
  }

  close(): Promise<void> {
    return this.store.close();
  }

  private keyspace(namespace: string): Keyspace {
    let keyspace = this.keyspaces.get(namespace);
    if (keyspace === undefined) {
      const { compression } = this.options;
      keyspace = this.store.keyspace(`keyv:${namespace}`, { encoding: 'msgpack', compression });
      this.keyspaces.set(namespace, keyspace);
    }
    return keyspace;
  }
}
