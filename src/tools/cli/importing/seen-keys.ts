import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open } from '../../../engine/index';
import type { Key, Store } from '../../../engine/types';

const NOTHING = new Uint8Array(0);

/** The keys that an import has met, off the heap. */
export interface SeenKeys {
  /** Notes a key, and says whether it had come before. */
  repeats(key: Key): boolean;
  /** Hears that every key so far is in the store. */
  committed(): void;
  dispose(): Promise<void>;
}

/** A text that two keys share only if a store takes them for one, as it does -0 and 0. */
function nameOf(key: Key): string {
  if (typeof key === 'string') return `"${key}`;
  if (typeof key === 'number') return String(key);
  return key instanceof Uint8Array
    ? `b${Buffer.from(key).toString('latin1')}`
    : JSON.stringify(key.map(nameOf));
}

/** For a keyspace that started empty, which itself holds every key met before the present batch. */
export function seenInKeyspace(isStored: (key: Key) => boolean): SeenKeys {
  const pending = new Set<string>();
  return {
    repeats(key) {
      const before = pending.size;
      pending.add(nameOf(key));
      return pending.size === before || isStored(key);
    },
    committed: () => pending.clear(),
    dispose: async () => {},
  };
}

/** For a keyspace that had keys already. The ones met go to a temporary store. */
export function seenInScratchStore(): SeenKeys {
  const directory = mkdtempSync(join(tmpdir(), 'riddledb-import-'));
  let store: Store<Buffer, Uint8Array> | undefined;
  return {
    repeats(key) {
      store ??= open(directory, { encoding: 'binary', flushIntervalMs: 60_000 });
      if (store.has(key)) return true;
      store.put(key, NOTHING);
      return false;
    },
    committed() {},
    async dispose() {
      await store?.close().catch(() => {});
      rmSync(directory, { recursive: true, force: true });
    },
  };
}
