import { Group } from './group-layout';

/** A directory cell is a group's number, and below it that group's depth. */
export const enum Cell {
  DEPTH_BITS = 5,
  DEPTH_MASK = 31,
}

/** The depth of a group. Its `path` is a one, followed by the hash bits that its keys share. */
export function depthOf(path: number): number {
  return 31 - Math.clz32(path);
}

/** An extendible-hashing directory. Groups are numbered from 0 without gaps. */
export class Directory {
  groupCount = 1;
  private depth = 0;
  /** By the first bits of a hash. Replaced when the deepest group changes. */
  cells = new Int32Array(1);
  /** By group. It is as long as `cells`, since there are never more groups than cells. */
  private paths = Int32Array.of(1);

  /** A directory of groups with these paths, if they cover every hash exactly once. */
  static of(paths: Int32Array): Directory | undefined {
    if (paths.length === 0 || paths.some((path) => path < 1 || depthOf(path) > Group.MAX_DEPTH)) return;
    const depth = paths.reduce((deepest, path) => Math.max(deepest, depthOf(path)), 0);
    if (paths.reduce((cells, path) => cells + (1 << (depth - depthOf(path))), 0) !== 1 << depth) return;
    const directory = new Directory();
    directory.groupCount = paths.length;
    directory.rebuild(depth, paths);
    // The sizes add up, so an overlap would leave a gap.
    return directory.cells.includes(-1) ? undefined : directory;
  }

  get allocatedBytes(): number {
    return this.cells.byteLength + this.paths.byteLength;
  }

  cellOf(hi: number): number {
    return this.cells[(hi >>> 1) >>> (31 - this.depth)];
  }

  pathOf(group: number): number {
    return this.paths[group];
  }

  /** The other half of the group's parent, or -1 if that has split again or there is no parent. */
  siblingOf(group: number): number {
    const path = this.paths[group] ^ 1;
    if (path === 0) return -1;
    const sibling = this.cellOf(path << (32 - depthOf(path))) >> Cell.DEPTH_BITS;
    return this.paths[sibling] === path ? sibling : -1;
  }

  /** Allocates what `split` needs. */
  reserveSplit(group: number): void {
    if (depthOf(this.paths[group]) === this.depth) this.rebuild(this.depth + 1, this.paths);
  }

  /** Gives the upper half of the group's hashes to a new last group. */
  split(group: number): void {
    const path = this.paths[group] << 1;
    this.assign(group, path);
    this.assign(this.groupCount++, path | 1);
  }

  /** Gives `kept` the hashes of its sibling `freed`, which is a later group. The last group becomes `freed`. */
  merge(kept: number, freed: number): void {
    this.assign(kept, this.paths[kept] >> 1);
    const last = --this.groupCount;
    if (last !== freed) this.assign(freed, this.paths[last]);
    if ((last & (last - 1)) !== 0) return;
    const depth = depthOf(this.paths.subarray(0, last).reduce((all, path) => all | path));
    if (depth < this.depth) this.rebuild(depth, this.paths);
  }

  private rebuild(depth: number, paths: Int32Array): void {
    const cells = new Int32Array(1 << depth).fill(-1);
    this.paths = new Int32Array(1 << depth);
    this.cells = cells;
    this.depth = depth;
    for (let group = 0; group < this.groupCount; group++) this.assign(group, paths[group]);
  }

  private assign(group: number, path: number): void {
    const depth = depthOf(path);
    const span = 1 << (this.depth - depth);
    const first = (path ^ (1 << depth)) * span;
    this.paths[group] = path;
    this.cells.fill((group << Cell.DEPTH_BITS) | depth, first, first + span);
  }
}
