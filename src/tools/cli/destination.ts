import { isStore, open } from '../../engine/index';
import type { Codec, Keyspace, KeyspaceOptions, Store } from '../../engine/types';
import { invalidArgument } from '../../errors/riddle-error';
import { quoteKey } from './keys';
import type { ValueEncoding } from './stored-form';
import type { WriteFlags } from './write-flags';

/** The keyspaces that a command writes to, each with the encoding that it must have, if any. `undefined` names the default one. */
export type Wanted = ReadonlyMap<string | undefined, ValueEncoding | undefined>;

/** Marks a new keyspace as having a custom encoding. Its values go in as bytes. */
const OPAQUE: Codec<unknown> = { encode: (bytes) => bytes as Uint8Array, decode: (bytes) => bytes };

/** Where a command writes. Nothing is created before `create`, so bad usage leaves nothing behind. */
export class Destination {
  private store: Store | undefined;
  private readonly keyspaces = new Map<string | undefined, Keyspace>();
  /** Asking a keyspace is a read, which would end a bulk load. */
  private readonly encodings = new Map<Keyspace, ValueEncoding>();

  constructor(
    private readonly directory: string,
    private readonly wanted: Wanted,
    private readonly flags: WriteFlags,
  ) {}

  /** Opens what exists already, and refuses a keyspace that has another encoding. */
  openExisting(): void {
    if (!isStore(this.directory)) return;
    const { index, compression } = this.flags;
    const store = open(this.directory, { index, compression });
    this.store = store;
    const names = new Set(store.keyspaces());
    for (const [name, encoding] of this.wanted) {
      if (name !== undefined && !names.has(name)) continue;
      const keyspace = name === undefined ? store : store.keyspace(name, { compression });
      this.keyspaces.set(name, keyspace);
      if (encoding === undefined || encoding === keyspace.encoding) continue;
      const what = name === undefined ? this.directory : `The keyspace ${quoteKey(name)}`;
      throw invalidArgument(
        `${what} has the ${keyspace.encoding} encoding, not ${encoding}. Write to another store or keyspace.`,
      );
    }
  }

  /** Creates the store and every wanted keyspace that is missing. */
  create(): Store {
    const { index, compression } = this.flags;
    this.store ??= open(this.directory, { index, encoding: this.encodingOption(undefined), compression });
    if (this.keyspaces.size === this.wanted.size) return this.store;
    for (const name of this.wanted.keys()) {
      if (this.keyspaces.has(name)) continue;
      this.keyspaces.set(
        name,
        name === undefined
          ? this.store
          : this.store.keyspace(name, { encoding: this.encodingOption(name), compression }),
      );
    }
    return this.store;
  }

  /** A wanted keyspace, if it exists yet. */
  keyspace(name: string | undefined): Keyspace | undefined {
    return this.keyspaces.get(name);
  }

  /** The encoding that a wanted keyspace has, or will have. */
  encodingOf(name: string | undefined): ValueEncoding {
    const keyspace = this.keyspaces.get(name);
    if (keyspace === undefined) return this.wanted.get(name) ?? 'msgpack';
    if (!this.encodings.has(keyspace)) this.encodings.set(keyspace, keyspace.encoding);
    return this.encodings.get(keyspace) as ValueEncoding;
  }

  /** Makes the writes durable. */
  async close(): Promise<void> {
    await this.store?.close();
  }

  /** The values are already encoded, so `open` must refuse if another process has just made it otherwise. */
  private encodingOption(name: string | undefined): KeyspaceOptions['encoding'] {
    if (!this.wanted.has(name)) return undefined;
    const encoding = this.encodingOf(name);
    return encoding === 'custom' ? OPAQUE : encoding;
  }
}
