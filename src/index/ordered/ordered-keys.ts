import { invalidArgument } from '../../errors/riddle-error';
import { BlockId } from './block-pool';
import { Layout, sharedLength } from './page';
import { Tree } from './tree';

const NO_BYTES = new Uint8Array(0);
const MAX_KEY_BYTES = 0xffff;

/**
 * A set of byte strings in `memcmp` order, off the JS heap.
 *
 * An empty set holds no memory, and a small one 4 KiB. Memory that deletions free is used again.
 * The bytes given to `add` must not be `foundBytes`; `delete` and `seek` may take them.
 */
export class OrderedKeys {
  size = 0;
  /** The key that the last successful `seek` found. It is valid until the next change. */
  foundBytes: Uint8Array = NO_BYTES;
  foundStart = 0;
  foundLength = 0;
  private tree: Tree | undefined = undefined;
  /** The found key's index in the tree's open page, or -1 if that page has moved on. */
  private finger = -1;

  get allocatedBytes(): number {
    return this.tree === undefined ? 0 : this.tree.memory.allocatedBytes;
  }

  /** Adds a key of at most 65,535 bytes, and returns whether it was new. */
  add(bytes: Uint8Array, start: number, length: number): boolean {
    if (length > MAX_KEY_BYTES) {
      throw invalidArgument(`An ordered key has at most ${MAX_KEY_BYTES} bytes, and this has ${length}.`);
    }
    this.tree ??= new Tree();
    this.finger = -1;
    const index = this.tree.descend(bytes, start, length);
    if (this.tree.page.isExact) return false;
    this.tree.insert(index, bytes, start, length, BlockId.NONE);
    this.size++;
    return true;
  }

  /** Removes a key, and returns whether it was there. */
  delete(bytes: Uint8Array, start: number, length: number): boolean {
    if (this.tree === undefined) return false;
    this.finger = -1;
    const index = this.tree.descend(bytes, start, length);
    if (!this.tree.page.isExact) return false;
    this.tree.remove(index);
    if (--this.size === 0) {
      this.tree = undefined;
      this.foundBytes = NO_BYTES;
    }
    return true;
  }

  /**
   * Finds the nearest key after the given one, or before it if `reverse`, and returns whether there is one.
   * The given key may be empty, and counts itself if `inclusive`. From the key last found it takes one step.
   */
  seek(bytes: Uint8Array, start: number, length: number, inclusive: boolean, reverse: boolean): boolean {
    if (this.tree === undefined) return false;
    const page = this.tree.page;
    let index = this.finger;
    let isExact = true;
    if (index < 0 || !this.isFound(bytes, start, length)) {
      index = this.tree.descend(bytes, start, length);
      isExact = page.isExact;
    }
    this.finger = -1;
    if (reverse) {
      if (!(isExact && inclusive)) index--;
      while (index < 0) {
        if (page.get(Layout.LEFT) === BlockId.NONE) return false;
        page.open(page.get(Layout.LEFT));
        index = page.get(Layout.COUNT) - 1;
      }
    } else {
      if (isExact && !inclusive) index++;
      while (index >= page.get(Layout.COUNT)) {
        if (page.get(Layout.NEXT) === BlockId.NONE) return false;
        page.open(page.get(Layout.NEXT));
        index = 0;
      }
    }
    page.loadKey(index);
    this.finger = index;
    this.foundBytes = page.keyBytes;
    this.foundStart = page.keyStart;
    this.foundLength = page.keyLength;
    return true;
  }

  private isFound(bytes: Uint8Array, start: number, length: number): boolean {
    if (length !== this.foundLength) return false;
    if (bytes === this.foundBytes && start === this.foundStart) return true;
    return sharedLength(bytes, start, this.foundBytes, this.foundStart, length) === length;
  }
}
