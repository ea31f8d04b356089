import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open } from '../../../engine/index';
import type { Key, Store } from '../../../engine/types';
import { encodeKey } from '../../../log/key-codec';
import { nameOf } from '../../../log/key-name';
import { LogKey } from '../../../log/log-key';
import { SeenHashes } from './seen-hashes';

const NOTHING = new Uint8Array(0);

/** The keys that an import has met, off the heap. */
export interface SeenKeys {
  /** Notes a key, and says whether it had come before. */
  repeats(key: Key): boolean;
  /** Hears that every key so far is in the store. */
  committed(): void;
  dispose(): Promise<void>;
}

const logKey = new LogKey();

function nameOfKey(key: Key): string {
  encodeKey(key, logKey);
  return nameOf(logKey);
}

/**
 * For a keyspace that started empty, which itself holds every key met before the present batch. It is asked only about
 * a key whose hash has come before, since each read would end the store's bulk load.
 */
export function seenInKeyspace(isStored: (key: Key) => boolean): SeenKeys {
  const hashes = new SeenHashes();
  const pending = new Set<string>();
  /** The keys of the batch that `pending` does not have yet. */
  const unnamed: Key[] = [];
  return {
    repeats(key) {
      encodeKey(key, logKey);
      let isKnown = false;
      if (hashes.mayRepeat(logKey)) {
        for (const each of unnamed.splice(0)) pending.add(nameOfKey(each));
        isKnown = pending.has(nameOfKey(key)) || isStored(key);
      }
      unnamed.push(key);
      return isKnown;
    },
    committed() {
      pending.clear();
      unnamed.length = 0;
    },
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
