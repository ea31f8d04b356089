/**
 * Delta tries, which tell apart the fingerprints in one slot.
 *
 * The trie of `count` entries has `count - 1` inner nodes. It is encoded left-aligned in one integer:
 *
 *   | structure: 2 bits a node, but for the last | index: a 1-delimited unary code a node |
 *
 * Both fields are in depth-first order. A structure bit says that the left or right child is an inner node.
 * An index code is the distance from the parent's fingerprint bit to the node's. A slot with fewer than two
 * entries has the trie 0. A `window` is a trie followed by whatever comes after it in its block.
 *
 * Changes go through a plainer form, the forks: `forks[i]` is the first fingerprint bit in which entry `i`
 * differs from entry `i - 1`. The smallest fork is the root.
 */
export const enum Trie {
  /** Leaves room for Sphinx's delimiter in 31 bits. */
  MAX_BITS = 30,
  /** The most entries whose trie can fit. */
  MAX_ENTRIES = 11,
  /** Stands for a trie that is too long, or for forks or bits that are no trie. */
  INVALID = -1,
}

const ownForks = new Uint8Array(Trie.MAX_ENTRIES + 2);
const path = new Uint8Array(Trie.MAX_BITS + 1);

/** The number of bits of the valid trie at the start of `window`. */
export function trieWidth(window: number, count: number): number {
  if (count < 2) return 0;
  let width = 2 * (count - 2);
  for (let node = 1; node < count; node++) width += Math.clz32(window << width) + 1;
  return width;
}

/** The valid trie at the start of `window`, without what follows it. */
export function trieIn(window: number, count: number): number {
  return window & ~(-1 >>> trieWidth(window, count));
}

/**
 * Writes the forks of entries 1 to `count - 1` to `forks[first + 1]` and on, for a count of two or more.
 * @returns the trie's width in bits, or `INVALID`
 */
export function decodeTrie(window: number, count: number, forks: Uint8Array, first: number): number {
  let width = 2 * (count - 2);
  let structure = window & ~(-1 >>> width);
  let parent = -1;
  let depth = 0;
  let entry = first;
  for (let node = 1; node < count; node++) {
    const distance = Math.clz32(window << width) + 1;
    width += distance;
    if (width > Trie.MAX_BITS) break;
    parent += distance;
    path[depth++] = (parent << 1) | ((structure >>> 30) & 1);
    let descends = structure < 0;
    structure <<= 2;
    while (!descends) {
      if (depth === 0) return node === count - 1 ? width : Trie.INVALID;
      const above = path[--depth];
      parent = above >> 1;
      forks[++entry] = parent;
      descends = (above & 1) !== 0;
    }
  }
  return Trie.INVALID;
}

/** The trie of the `count` entries from `first` on, or `INVALID`. */
export function encodeTrie(forks: Uint8Array, first: number, count: number): number {
  if (count < 2) return 0;
  if (count === 2) return pairTrie(forks[first + 1]);
  if (count > Trie.MAX_ENTRIES) return Trie.INVALID;
  let trie = 0;
  let width = 2 * (count - 2);
  let parent = -1;
  let depth = 0;
  let from = 1;
  let to = count - 1;
  for (let node = 0; node < count - 1; node++) {
    let root = from;
    for (let entry = from + 1; entry <= to; entry++) {
      if (forks[first + entry] < forks[first + root]) root = entry;
    }
    const fork = forks[first + root];
    width += fork - parent;
    if (fork <= parent || width > Trie.MAX_BITS) return Trie.INVALID;
    trie |= 1 << (32 - width);
    if (root < to) {
      trie |= 1 << (30 - 2 * node);
      path[depth++] = (root << 4) | to;
    }
    if (root > from) {
      trie |= 1 << (31 - 2 * node);
      to = root - 1;
      parent = fork;
    } else if (depth > 0) {
      const waiting = path[--depth];
      from = (waiting >> 4) + 1;
      to = waiting & 15;
      parent = forks[first + from - 1];
    }
  }
  return trie;
}

/** The trie of two entries that first differ in bit `fork`, or `INVALID`. */
export function pairTrie(fork: number): number {
  return fork < Trie.MAX_BITS ? 1 << (31 - fork) : Trie.INVALID;
}

/** The only entry, of two or more, that can have this fingerprint. It decodes the trie node by node. */
export function walkTrie(window: number, count: number, fingerprint: number): number {
  if (count === 2) return (fingerprint << Math.clz32(window)) >>> 31;
  decodeTrie(window, count, ownForks, 0);
  let leaf = 0;
  // After a turn to the left, the deeper forks that follow belong to the right subtree.
  let turnedLeftAt = 32;
  for (let entry = 1; entry < count; entry++) {
    const fork = ownForks[entry];
    if (fork > turnedLeftAt) continue;
    const goesRight = fingerprint << fork < 0;
    if (goesRight) leaf = entry;
    turnedLeftAt = goesRight ? 32 : fork;
  }
  return leaf;
}

/** A slot's trie with one more entry, and that entry's place in the slot. */
export class GrownTrie {
  trie = 0;
  leaf = 0;

  /** Adds a fingerprint that leads to entry `nearest`, and first differs from that entry's in bit `fork`. */
  grow(window: number, count: number, nearest: number, fork: number, fingerprint: number): void {
    const side = (fingerprint << fork) >>> 31;
    if (count === 1) {
      this.leaf = side;
      this.trie = pairTrie(fork);
      return;
    }
    decodeTrie(window, count, ownForks, 0);
    // The new entry goes beside the whole subtree that shares bit `fork` with the nearest one.
    let edge = nearest + side;
    if (side === 0) while (edge > 0 && ownForks[edge] > fork) edge--;
    else while (edge < count && ownForks[edge] > fork) edge++;
    const newFork = edge + 1 - side;
    for (let entry = count; entry > newFork; entry--) ownForks[entry] = ownForks[entry - 1];
    ownForks[newFork] = fork;
    this.leaf = edge;
    this.trie = encodeTrie(ownForks, 0, count + 1);
  }
}

/** The trie without entry `leaf`. It is always shorter. */
export function shrinkTrie(window: number, count: number, leaf: number): number {
  if (count <= 2) return 0;
  decodeTrie(window, count, ownForks, 0);
  // The leaf's parent goes with it, and that is the deeper of the forks on its two sides.
  const isLeftChild = leaf === 0 || (leaf < count - 1 && ownForks[leaf + 1] > ownForks[leaf]);
  for (let entry = isLeftChild ? leaf + 1 : leaf; entry < count - 1; entry++) {
    ownForks[entry] = ownForks[entry + 1];
  }
  return encodeTrie(ownForks, 0, count - 1);
}
