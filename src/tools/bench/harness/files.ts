import { spawnSync } from 'node:child_process';
import {
  closeSync,
  existsSync,
  fsyncSync,
  openSync,
  readdirSync,
  readFileSync,
  statfsSync,
  statSync,
} from 'node:fs';
import { join } from 'node:path';

export const MIB = 2 ** 20;
export const GIB = 2 ** 30;

export function filesOf(directory: string): string[] {
  return readdirSync(directory).map((name) => join(directory, name));
}

/** The blocks that a store's files take. A file may go while they are counted. */
export function allocatedBytes(directory: string): number {
  const blocks = (file: string): number => statSync(file, { throwIfNoEntry: false })?.blocks ?? 0;
  return filesOf(directory).reduce((sum, file) => sum + 512 * blocks(file), 0);
}

/** Writes out what an engine left dirty, so that the next one's timing does not pay for it. */
export function syncFiles(directory: string): void {
  for (const file of filesOf(directory)) {
    const descriptor = openSync(file, 'r');
    fsyncSync(descriptor);
    closeSync(descriptor);
  }
}

/** Drops these files, and no others, from the page cache. It needs GNU dd, and says whether that worked. */
export function evictFiles(directory: string): boolean {
  syncFiles(directory);
  return filesOf(directory).every(
    (file) => spawnSync('dd', [`if=${file}`, 'iflag=nocache', 'count=0']).status === 0,
  );
}

/**
 * The bytes that the disk under a directory has read or written so far, for every process. A process's own
 * counters would miss the file system's journal. NaN where the system does not say.
 */
export function diskTraffic(directory: string, direction: 'read' | 'write'): number {
  const { dev } = statSync(directory);
  const counters = `/sys/dev/block/${(dev >> 8) & 0xfff}:${(dev & 0xff) | ((dev >>> 12) & 0xfff00)}/stat`;
  if (!existsSync(counters)) return Number.NaN;
  const fields = readFileSync(counters, 'utf8').trim().split(/\s+/);
  return 512 * Number(fields[direction === 'read' ? 2 : 6]);
}

export function freeBytes(directory: string): number {
  const { bavail, bsize } = statfsSync(directory);
  return bavail * bsize;
}
