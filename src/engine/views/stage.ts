import { Address } from '../../index/hash-index';
import type { LogKey } from '../../log/log-key';
import type { Contents } from '../../recovery/contents';
import { type Binding, SpaceId } from '../values/binding';
import { locate } from './locate';
import { isUnexpired, type Origin, type View } from './view';

/** About as many misses as a core keeps in flight. */
export const enum Staged {
  KEYS = 32,
}

const hashes = new Int32Array(2 * Staged.KEYS);
const peeked = new Float64Array(Staged.KEYS);

/**
 * Keys on their way through a lookup in stages: all are hashed, then all probe the index, then all touch their
 * records. A lone lookup waits for two cache misses in a row; within a stage they overlap.
 */
export class Stage {
  private readonly addresses: number[] = [];
  private view: View | undefined = undefined;
  private contents: Contents | undefined = undefined;
  private revision = 0;
  private spaceId = 0;

  /** Starts on a view that is up to date. Until `probe`, nothing else may use a stage. */
  begin(view: View, binding: Binding): void {
    this.spaceId = binding.idIn(view);
    this.view = view;
    this.contents = view.base();
    this.revision = this.contents.revision;
  }

  add(i: number, key: LogKey): void {
    const { finder } = this.contents as Contents;
    key.space = this.spaceId;
    key.hash(finder.seed0, finder.seed1);
    hashes[2 * i] = key.hi;
    hashes[2 * i + 1] = key.lo;
  }

  /** Finds the likely records of the first `count` keys, and starts to load them. */
  probe(count: number): void {
    const { index, finder, table } = this.contents as Contents;
    index.peekMany(hashes, count, peeked);
    finder.prefetch(peeked, count);
    // What a shared table gave may be outdated already, and an overlay may hide it. Then it only warms the cache.
    const usable = table === undefined && this.spaceId !== SpaceId.NONE && this.view?.showsBase();
    for (let i = 0; i < count; i++) this.addresses[i] = usable ? peeked[i] : Address.NONE;
  }

  /** Whether nothing has changed since `begin`, given the view as it is now. */
  isFresh(view: View): boolean {
    return view === this.view && view.base() === this.contents && this.contents.revision === this.revision;
  }

  /** `locate` for key number `i`. */
  locate(origin: Origin, binding: Binding, i: number, key: LogKey): View | undefined {
    const address = this.addresses[i];
    const view = origin.view();
    if (address !== Address.NONE && this.isFresh(view) && view.showsBase()) {
      const { finder } = view.base();
      finder.read(address <= 0x7fffffff ? address | 0 : address);
      key.space = this.spaceId;
      if (key.isAt(finder.segment.view, finder.offset)) {
        view.showLastRead();
        return isUnexpired(view, finder.segment, finder.offset) ? view : undefined;
      }
    }
    return locate(origin, binding, key);
  }
}
