import * as fs from 'node:fs';
import { join } from 'node:path';
import { corrupt } from '../errors/riddle-error';
import { errnoOf, systemError } from '../errors/system-error';
import { addon } from './addon';
import { FileRegion } from './file-region';
import type { Directory, FileLock, Medium, Region } from './medium';

/** Without O_NONBLOCK, opening a named pipe that stands in a file's place would hang. */
const READ = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK;
const READ_WRITE = fs.constants.O_RDWR | fs.constants.O_NONBLOCK;

function attempt<T>(action: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw systemError(action, error);
  }
}

function openIfThere(path: string, flags: number): number | undefined {
  try {
    return fs.openSync(path, flags);
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Makes a real directory's entries durable. */
export function syncDirectory(path: string): void {
  attempt(`sync the directory ${path}`, () => {
    const fd = fs.openSync(path, READ);
    try {
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  });
}

/** A directory of the operating system. */
export class FileDirectory implements Directory {
  constructor(
    readonly path: string,
    readonly medium: Medium,
  ) {}

  list(): string[] {
    return attempt(`list ${this.path}`, () => fs.readdirSync(this.path));
  }

  sizeOf(name: string): number | undefined {
    const path = join(this.path, name);
    return attempt(`look at ${path}`, () => fs.statSync(path, { throwIfNoEntry: false })?.size);
  }

  create(name: string, lengthBytes: number, spanBytes = lengthBytes): Region {
    const path = join(this.path, name);
    // Cutting a file that someone has mapped would kill them with SIGBUS. A new inode cannot.
    this.remove(name);
    const fd = attempt(`create ${path}`, () => fs.openSync(path, 'wx+'));
    let region: Region | undefined;
    try {
      region = new FileRegion(path, fd, this.medium.kind, true, Math.max(spanBytes, lengthBytes));
      region.resize(lengthBytes);
      return region;
    } catch (error) {
      if (region) region.close();
      else fs.closeSync(fd);
      this.remove(name);
      throw systemError(`create ${path}`, error);
    }
  }

  map(name: string, writable: boolean, spanBytes = 0): Region | undefined {
    const path = join(this.path, name);
    return attempt(`map ${path}`, () => {
      const fd = openIfThere(path, writable ? READ_WRITE : READ);
      if (fd === undefined) return undefined;
      try {
        if (!fs.fstatSync(fd).isFile()) throw corrupt(path, 'is not a regular file');
        return new FileRegion(path, fd, this.medium.kind, writable, spanBytes);
      } catch (error) {
        fs.closeSync(fd);
        throw error;
      }
    });
  }

  rename(from: string, to: string): void {
    const path = join(this.path, from);
    attempt(`rename ${path} to ${to}`, () => fs.renameSync(path, join(this.path, to)));
  }

  remove(name: string): void {
    const path = join(this.path, name);
    try {
      fs.unlinkSync(path);
    } catch (error) {
      if (errnoOf(error) !== 'ENOENT') throw systemError(`remove ${path}`, error);
    }
  }

  sync(): void {
    syncDirectory(this.path);
  }

  freeBytes(): number {
    const { bavail, bsize } = attempt(`measure the disk of ${this.path}`, () => fs.statfsSync(this.path));
    return bavail * bsize;
  }

  lock(name: string): FileLock | undefined {
    const path = join(this.path, name);
    const action = `lock ${path}`;
    const fd = attempt(action, () => openIfThere(path, READ));
    if (fd === undefined) return undefined;
    try {
      const lock = attempt(action, () => addon.openLock(fd));
      return {
        tryAcquire: (mode) => attempt(action, () => addon.setLock(lock, mode === 'shared' ? 1 : 2)),
        release: () => void attempt(action, () => addon.setLock(lock, 0)),
        close: () => addon.closeLock(lock),
      };
    } finally {
      fs.closeSync(fd);
    }
  }
}
