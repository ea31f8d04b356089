import { type GroupKernels, Hashed, knownBitsAt, Packed, Row, shapeOf } from '../../native/group-kernels';
import type { BulkKeys, Rows } from '../hash-index';
import { Cell, depthOf } from '../trie/directory';
import { Chunk, MOST_CHUNK_BYTES } from '../trie/group-arena';
import { Group } from '../trie/group-layout';
import type { Groups } from '../trie/groups';
import { joinAddress } from '../trie/payloads';
import type { TrieIndex } from '../trie/trie-index';
import { capacityFor, unpack, workspace } from './narrowing';
import { releaseRows, takeRows } from './row-memory';

/**
 * Adds many keys in one pass. The rows are sorted by hash. Each group is then unpacked, merged with its rows, and packed
 * again as however many groups that takes, each at its final size.
 *
 * It takes only rows that are sure to be new keys. Any row whose hash the index or an earlier row has is left to the
 * caller, and so are all the rows of a group that cannot be built, which stays as it was.
 */

const enum Limit {
  /** Nearly always fits in a group, with room for a few more. */
  MOST_ENTRIES = 4250,
  /** A group that overflows with fewer entries has a badly spread hash, which a split would not help. */
  LEAST_SPLIT_ENTRIES = 1024,
}

/** A group that has been built, and is not yet in the directory. */
interface Built {
  readonly path: number;
  readonly chunk: Chunk;
  readonly offset: number;
  readonly capacity: number;
}

const matched = new Int32Array(Hashed.MOST);
const addresses = new Float64Array(Hashed.MOST);
const hashes = new Int32Array(2 * Hashed.MOST);
const isRead = new Uint8Array(Hashed.MOST);

/** The offset of the first item of a sorted list whose `hi` is not below `bound`, which may be 2^32. */
function firstFrom(list: Int32Array, words: number, bound: number): number {
  let [low, high] = [0, list.length / words];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (list[middle * words + Row.HI] >>> 0 < bound) low = middle + 1;
    else high = middle;
  }
  return low * words;
}

/** The least `hi` of the group with this path. */
function startOf(path: number): number {
  return path * 2 ** (32 - depthOf(path)) - 2 ** 32;
}

/** Whether a hash starts with the first `bits` bits, one or more, of the hash at `at`. */
function startsLike(hi: number, lo: number, list: Int32Array, at: number, bits: number): boolean {
  const difference = hi ^ list[at + Row.HI];
  return (difference === 0 ? 32 + Math.clz32(lo ^ list[at + Row.LO]) : Math.clz32(difference)) >= bits;
}

function addressAt(entries: Int32Array, at: number): number {
  return joinAddress(entries[at + Hashed.REST] & Hashed.HIGH_MASK, entries[at + Hashed.LOW]);
}

/** Marks as left the rows, from `first` on, whose hashes start like the one at `at` of `list`. Returns where to go on. */
function leaveLike(rows: Int32Array, first: number, list: Int32Array, at: number, bits: number): number {
  const unknown = bits < 32 ? -1 >>> bits : 0;
  const least = (list[at + Row.HI] & ~unknown) >>> 0;
  let start = first;
  while (start < rows.length && rows[start + Row.HI] >>> 0 < least) start += Row.WORDS;
  for (
    let row = start;
    row < rows.length && (rows[row + Row.HI] & ~unknown) >>> 0 === least;
    row += Row.WORDS
  )
    if (startsLike(rows[row + Row.HI], rows[row + Row.LO], list, at, bits)) rows[row + Row.PLACE] |= Row.LEFT;
  return start;
}

class BulkMerge {
  leftCount = 0;
  private chunk: Chunk | undefined = undefined;
  /** The entries and rows of this group and the later ones. */
  private remaining: number;
  private built: Built[] = [];
  private stashed: Int32Array[] = [];

  constructor(
    private readonly groups: Groups,
    private readonly kernels: GroupKernels,
    private readonly keys: BulkKeys,
    private readonly pages: Int32Array,
    private readonly left: Int32Array,
    total: number,
  ) {
    this.remaining = total;
  }

  /** Merges rows into the one group that their hashes belong to. */
  mergeInto(group: number, rows: Int32Array): void {
    const { groups } = this;
    const path = groups.directory.pathOf(group);
    const entries = unpack(this.kernels, groups, group);
    const remaining = this.remaining - entries.length / Hashed.WORDS - rows.length / Row.WORDS;
    this.leaveKnown(entries, rows, depthOf(path));
    const fresh = this.sift(rows);
    this.built = [];
    this.stashed = [];
    if (fresh.length > 0 && this.build(path, entries, fresh)) this.commit(group);
    else
      for (let at = 0; at < fresh.length; at += Row.WORDS)
        this.left[this.leftCount++] = fresh[at + Row.PLACE];
    this.remaining = remaining;
  }

  /** Gives the first `count` of the `matched` entries their whole hashes. Returns whether all could be read. */
  private learn(entries: Int32Array, count: number): boolean {
    for (let i = 0; i < count; i++) addresses[i] = addressAt(entries, matched[i] * Hashed.WORDS);
    this.keys.hashMany(addresses, count, hashes, isRead);
    let isWhole = true;
    for (let i = 0; i < count; i++) {
      const at = matched[i] * Hashed.WORDS;
      const hi = hashes[2 * i];
      const lo = hashes[2 * i + 1];
      const known = knownBitsAt(entries, at);
      if (isRead[i] === 0 || !startsLike(hi, lo, entries, at, known)) {
        isWhole = false;
        continue;
      }
      entries[at + Hashed.HI] = hi;
      entries[at + Hashed.LO] = lo;
      entries[at + Hashed.REST] += (Hashed.WHOLE - known) << Hashed.KNOWN_SHIFT;
    }
    return isWhole;
  }

  /** Reads the keys that a row may have, and marks the rows that still cannot be told from one. */
  private leaveKnown(entries: Int32Array, rows: Int32Array, depth: number): void {
    const count = this.kernels.matchRows(entries, rows, depth, matched);
    this.learn(entries, count);
    for (let i = 0, first = 0; i < count; i++) {
      const at = matched[i] * Hashed.WORDS;
      const known = knownBitsAt(entries, at);
      if (known === Hashed.WHOLE) first = leaveLike(rows, first, entries, at, known);
      else leaveLike(rows, 0, entries, at, known);
    }
  }

  /** Takes out the marked rows, and each that has the hash of the one before. Returns the others. */
  private sift(rows: Int32Array): Int32Array {
    let kept = 0;
    for (let at = 0, lastHi = 0, lastLo = 0; at < rows.length; at += Row.WORDS) {
      const hi = rows[at + Row.HI];
      const lo = rows[at + Row.LO];
      const place = rows[at + Row.PLACE];
      if ((place & Row.LEFT) !== 0 || (lo === lastLo && hi === lastHi && at > 0)) {
        this.left[this.leftCount++] = place & ~Row.LEFT;
      } else {
        rows[kept + Row.HI] = hi;
        rows[kept + Row.LO] = lo;
        rows[kept + Row.PLACE] = place;
        kept += Row.WORDS;
      }
      lastHi = hi;
      lastLo = lo;
    }
    return rows.subarray(0, kept);
  }

  /** Builds the group with this path, or else its two halves. */
  private build(path: number, entries: Int32Array, rows: Int32Array): boolean {
    const count = entries.length / Hashed.WORDS + rows.length / Row.WORDS;
    if (count <= Limit.MOST_ENTRIES && this.pack(path, entries, rows, count)) return true;
    const depth = depthOf(path) + 1;
    if (depth > Group.MAX_DEPTH || count < Limit.LEAST_SPLIT_ENTRIES) return false;
    let unknown = 0;
    for (let at = 0; at < entries.length; at += Hashed.WORDS)
      if (knownBitsAt(entries, at) < depth + Group.SLOT_BITS) matched[unknown++] = at / Hashed.WORDS;
    if (!this.learn(entries, unknown)) return false;
    const middle = startOf(2 * path + 1);
    const [entry, row] = [firstFrom(entries, Hashed.WORDS, middle), firstFrom(rows, Row.WORDS, middle)];
    return (
      this.build(2 * path, entries.subarray(0, entry), rows.subarray(0, row)) &&
      this.build(2 * path + 1, entries.subarray(entry), rows.subarray(row))
    );
  }

  private pack(path: number, entries: Int32Array, rows: Int32Array, count: number): boolean {
    const { groups, kernels } = this;
    const { draft } = workspace();
    let merged = workspace().merged.subarray(0, count * Hashed.WORDS);
    kernels.mergeRows(entries, rows, this.pages, merged);
    const stashed: Int32Array[] = [];
    for (let capacity = capacityFor(groups, path, count); capacity <= Group.CAPACITY; ) {
      const outcome = kernels.packGroup(merged, shapeOf(capacity, groups.layout.payloads), path, draft);
      if (outcome === Packed.DONE) {
        this.keep(path, draft.subarray(0, groups.layoutFor(capacity).groupBytes), capacity, count);
        this.stashed.push(...stashed);
        return true;
      }
      if (outcome === Packed.NO_ROOM) {
        capacity++;
        continue;
      }
      // The slot's old entries had a trie, so it has a row, whose whole hash the stash can take.
      let at = outcome * Hashed.WORDS;
      while (at < merged.length && knownBitsAt(merged, at) < Hashed.WHOLE) at += Hashed.WORDS;
      if (at === merged.length || stashed.length === Group.BLOCKS) return false;
      stashed.push(merged.slice(at, at + Hashed.WORDS));
      merged = merged.copyWithin(at, at + Hashed.WORDS).subarray(0, -Hashed.WORDS);
    }
    return false;
  }

  /** Chunks are sized by the least that the remaining groups can take, so that each is filled. */
  private keep(path: number, bytes: Uint8Array, capacity: number, count: number): void {
    let { chunk } = this;
    if (!chunk || chunk.usedBytes + bytes.length > chunk.bytes.length) {
      const expected = Math.min(MOST_CHUNK_BYTES, this.remaining * (this.groups.layout.payloads.bytes + 1));
      chunk = Chunk.allocate(expected < 16 * bytes.length ? bytes.length : expected);
      this.chunk = chunk;
    }
    const offset = chunk.take(bytes.length);
    chunk.bytes.set(bytes, offset);
    this.built.push({ path, chunk, offset, capacity });
    this.remaining -= count;
  }

  private commit(source: number): void {
    const { directory, arena, stash } = this.groups;
    this.groups.willRearrange(source);
    for (const { path, chunk, offset, capacity } of this.built) {
      const group = directory.cellOf(startOf(path) | 0) >> Cell.DEPTH_BITS;
      arena.assign(group, chunk, offset, capacity);
      while (directory.pathOf(group) !== path) {
        // The upper half is among the groups still to come. Until then it stands on the lower one.
        arena.assign(directory.groupCount, chunk, offset, capacity);
        directory.reserveSplit(group);
        directory.split(group);
      }
    }
    for (const entry of this.stashed) stash.add(entry[Hashed.HI], entry[Hashed.LO], addressAt(entry, 0));
  }
}

function mergeAll(
  groups: Groups,
  size: number,
  { words, pages }: Rows,
  keys: BulkKeys,
  kernels: GroupKernels,
): Int32Array {
  const spare = takeRows(words.length / Row.WORDS);
  kernels.sortRows(words, spare);
  groups.stash.forEach((hi, lo) => {
    leaveLike(words, firstFrom(words, Row.WORDS, hi >>> 0), Int32Array.of(lo, hi), 0, Hashed.WHOLE);
  });
  const merge = new BulkMerge(groups, kernels, keys, pages, spare, size + words.length / Row.WORDS);
  for (let rows = words; rows.length > 0; ) {
    const cell = groups.directory.cellOf(rows[Row.HI]);
    const group = cell >> Cell.DEPTH_BITS;
    const next = startOf(groups.directory.pathOf(group)) + 2 ** (32 - (cell & Cell.DEPTH_MASK));
    const end = firstFrom(rows, Row.WORDS, next);
    merge.mergeInto(group, rows.subarray(0, end));
    rows = rows.subarray(end);
  }
  const left = spare.slice(0, merge.leftCount).sort();
  releaseRows(spare);
  return left;
}

/** Merges rows, whose addresses go up to `highest`, into Sphinx. Returns the places of those that it left, in order. */
export function mergeRows(
  index: TrieIndex,
  rows: Rows,
  highest: number,
  keys: BulkKeys,
  kernels: GroupKernels,
): Int32Array {
  index.prepareForMerge(highest);
  const left = mergeAll(index.groups, index.size, rows, keys, kernels);
  index.noteMerged(rows.words.length / Row.WORDS - left.length);
  return left;
}
