import { Address } from '../../index/hash-index';
import { encodeKey, type Key } from '../../log/key-codec';
import { LogKey } from '../../log/log-key';
import type { Contents } from '../../recovery/contents';
import { type Binding, SpaceId } from '../values/binding';
import { LiveView } from './live-view';
import { locate } from './locate';
import { isUnexpired, type Origin } from './view';

/** About as many misses as a core keeps in flight. */
export const STAGE = 32;

/**
 * Keys on their way through a lookup in stages: all are hashed, then all probe the index, then all touch their
 * records. A lone lookup waits for two cache misses in a row; within a stage they overlap.
 */
export class Stage {
  readonly keys = Array.from({ length: STAGE }, () => new LogKey());
  private readonly hashes = new Int32Array(2 * STAGE);
  private readonly addresses = new Float64Array(STAGE);
  private contents: Contents | undefined = undefined;
  private revision = 0;

  /** Finds the likely records of the first `count` keys, and starts to load them. */
  prepare(origin: Origin, binding: Binding, count: number): void {
    const view = origin.view();
    const spaceId = binding.idIn(view);
    this.contents = undefined;
    if (spaceId === SpaceId.NONE || !(view instanceof LiveView)) return;
    const { contents } = view.replica;
    const { keys, hashes, addresses } = this;
    const { finder } = contents;
    for (let i = 0; i < count; i++) {
      const key = keys[i];
      key.space = spaceId;
      key.hash(finder.seed0, finder.seed1);
      hashes[2 * i] = key.hi;
      hashes[2 * i + 1] = key.lo;
    }
    contents.index.peekMany(hashes, count, addresses);
    finder.prefetch(addresses, count);
    // What a shared table gave may be outdated already, so there it only warms the cache.
    if (contents.table === undefined) this.contents = contents;
    this.revision = contents.revision;
  }

  /** `locate` for a prepared key. */
  locate(origin: Origin, binding: Binding, i: number): ReturnType<typeof locate> {
    const { contents } = this;
    const key = this.keys[i];
    const address = this.addresses[i];
    if (contents !== undefined && address !== Address.NONE) {
      const view = origin.view();
      if (
        view instanceof LiveView &&
        view.replica.contents === contents &&
        contents.revision === this.revision
      ) {
        const { finder } = contents;
        finder.read(address <= 0x7fffffff ? address | 0 : address);
        if (key.isAt(finder.segment.view, finder.offset)) {
          return isUnexpired(view, finder.segment, finder.offset) ? view : undefined;
        }
      }
    }
    return locate(origin, binding, key);
  }

  /** Lets go of the store. */
  clear(): void {
    this.contents = undefined;
  }
}

/** Taken while in use, since a codec may call `getMany` from within one. */
let spare: Stage | undefined;

export function getMany(origin: Origin, binding: Binding, keys: readonly Key[]): unknown[] {
  const stage = spare ?? new Stage();
  spare = undefined;
  const values: unknown[] = [];
  try {
    for (let from = 0; from < keys.length; from += STAGE) {
      const count = Math.min(STAGE, keys.length - from);
      for (let i = 0; i < count; i++) encodeKey(keys[from + i], stage.keys[i]);
      stage.prepare(origin, binding, count);
      for (let i = 0; i < count; i++) {
        const view = stage.locate(origin, binding, i);
        values.push(view === undefined ? undefined : binding.decode(view.source, view.offset));
      }
    }
  } finally {
    stage.clear();
    spare = stage;
  }
  return values;
}
