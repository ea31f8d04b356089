import { BlockId, TreeMemory } from './block-pool';
import { Layout, Page, sharedLength } from './page';

/** A page with less in it than this looks for a sibling to merge with. */
const SPARSE_WORDS = Layout.USABLE_WORDS / 3;

/** A B+tree of byte strings. Leaves are linked both ways, and inner pages hold the shortest separators. */
export class Tree {
  readonly memory = new TreeMemory(Layout.BYTES);
  /** After `descend`, the leaf in which the key belongs. */
  readonly page = new Page(this.memory);
  private readonly left = new Page(this.memory);
  private readonly right = new Page(this.memory);
  private root: number;
  private rootLevel = 0;
  /** By level, the inner pages of the last descent and the child that it took in each. */
  private readonly pathPages: number[] = [0];
  private readonly pathChildren: number[] = [0];

  constructor() {
    this.page.create(0, BlockId.NONE);
    this.root = this.page.id;
  }

  /** Opens the key's leaf, and returns the index there of the first key that is not below it. */
  descend(bytes: Uint8Array, start: number, length: number): number {
    const page = this.page;
    page.open(this.root);
    for (let level = this.rootLevel; level > 0; level--) {
      const child = page.search(bytes, start, length) + (page.isExact ? 1 : 0);
      this.pathPages[level] = page.id;
      this.pathChildren[level] = child;
      page.open(page.child(child));
      if (level === 1) page.prefetch();
    }
    return page.search(bytes, start, length);
  }

  /** Adds a key to the open page, which lies on the last descent, and splits upwards as needed. */
  insert(index: number, bytes: Uint8Array, start: number, length: number, child: number): void {
    const { page, right } = this;
    if (page.hasRoomFor(length)) {
      page.insert(index, bytes, start, length, child);
      return;
    }
    const level = page.get(Layout.LEVEL);
    const count = page.get(Layout.COUNT);
    // Keys that arrive in order leave full leaves behind.
    const appends = level === 0 && index === count && page.get(Layout.NEXT) === BlockId.NONE;
    const middle = appends ? count - 1 : page.middle();
    right.create(level, page.id);
    page.moveTo(right, middle);
    if (index <= middle) page.insert(index, bytes, start, length, child);
    else right.insert(index - middle, bytes, start, length, child);
    const separator = level === 0 ? this.linkLeaves() : this.promoteFirstKey();

    if (level === this.rootLevel) {
      page.create(++this.rootLevel, this.root);
      this.root = page.id;
      this.pathPages[this.rootLevel] = page.id;
      this.pathChildren[this.rootLevel] = 0;
    }
    page.open(this.pathPages[level + 1]);
    this.insert(this.pathChildren[level + 1], separator, 0, separator.length, right.id);
  }

  /** Removes a key from the leaf of the last descent, and merges upwards as far as pages fit together. */
  remove(index: number): void {
    const page = this.page;
    page.remove(index);
    for (let level = 1; level <= this.rootLevel && page.get(Layout.LIVE_WORDS) < SPARSE_WORDS; level++) {
      page.open(this.pathPages[level]);
      const child = this.pathChildren[level];
      if (child > 0 && this.mergeAround(child - 1)) continue;
      if (child < page.get(Layout.COUNT)) this.mergeAround(child);
    }
    for (page.open(this.root); this.rootLevel > 0 && page.get(Layout.COUNT) === 0; page.open(this.root)) {
      this.root = page.child(0);
      this.rootLevel--;
      this.memory.pages.free(page.id);
    }
  }

  /** Links the new leaf in after the open one, and returns the shortest key that separates them. */
  private linkLeaves(): Uint8Array {
    const { page, right } = this;
    this.link(right, page.get(Layout.NEXT));
    page.set(Layout.NEXT, right.id);
    page.loadKey(page.get(Layout.COUNT) - 1);
    right.loadKey(0);
    const limit = Math.min(page.keyLength, right.keyLength);
    const shared = sharedLength(page.keyBytes, page.keyStart, right.keyBytes, right.keyStart, limit);
    return right.keyBytes.slice(right.keyStart, right.keyStart + shared + 1);
  }

  /** Takes the first key out of the new inner page, whose child becomes the page's first. */
  private promoteFirstKey(): Uint8Array {
    const right = this.right;
    right.loadKey(0);
    const key = right.keyBytes.slice(right.keyStart, right.keyStart + right.keyLength);
    right.set(Layout.LEFT, right.child(1));
    right.remove(0);
    return key;
  }

  /** Makes `next` the leaf after `leaf`, and leaves that cursor where it was. */
  private link(leaf: Page, next: number): void {
    const id = leaf.id;
    leaf.set(Layout.NEXT, next);
    if (next === BlockId.NONE) return;
    leaf.open(next);
    leaf.set(Layout.LEFT, id);
    leaf.open(id);
  }

  /** Merges the two children on either side of a key of the open page, if they fit in one. */
  private mergeAround(index: number): boolean {
    const { page, left, right } = this;
    left.open(page.child(index));
    right.open(page.child(index + 1));
    page.loadKey(index);
    const isLeaf = left.get(Layout.LEVEL) === 0;
    const separatorWords = isLeaf ? 0 : left.entryWords(page.keyLength);
    const words = left.get(Layout.LIVE_WORDS) + separatorWords + right.get(Layout.LIVE_WORDS);
    if (words > Layout.USABLE_WORDS) return false;
    if (isLeaf) this.link(left, right.get(Layout.NEXT));
    else left.insert(left.get(Layout.COUNT), page.keyBytes, page.keyStart, page.keyLength, right.child(0));
    right.moveTo(left, 0);
    this.memory.pages.free(right.id);
    page.remove(index);
    return true;
  }
}
