import { mkdirSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { RiddleError } from '../errors/riddle-error';
import { errnoOf, systemError } from '../errors/system-error';
import { FileDirectory, syncDirectory } from './file-directory';
import type { Directory, Medium, MediumKind } from './medium';

function notADirectory(path: string): RiddleError {
  return new RiddleError('RIDDLE_NOT_A_STORE', `${path} is not a directory. Give the path of a directory.`);
}

function makeDurably(path: string): void {
  const first = mkdirSync(path, { recursive: true });
  if (first === undefined) return;
  for (let made = path; made.length >= first.length; made = dirname(made)) syncDirectory(dirname(made));
}

/** The operating system's files. */
class FileMedium implements Medium {
  readonly real = true;

  constructor(readonly kind: MediumKind) {}

  directory(given: string, create: boolean): Directory | undefined {
    // Absolute, so that a later chdir cannot move the store.
    const path = resolve(given);
    try {
      const found = statSync(path, { throwIfNoEntry: false });
      if (found && !found.isDirectory()) throw notADirectory(path);
      if (!found && !create) return undefined;
      if (!found) makeDurably(path);
    } catch (error) {
      throw errnoOf(error) === 'ENOTDIR' ? notADirectory(path) : systemError(`open ${path}`, error);
    }
    return new FileDirectory(path, this);
  }

  random(): number {
    // Loaded late: it takes as long as a tenth of an open, and only a new file needs it.
    const { randomInt }: typeof import('node:crypto') = require('node:crypto');
    return randomInt(2 ** 32);
  }

  now(): number {
    return Date.now();
  }
}

const MEDIA: Record<MediumKind, Medium> = { flash: new FileMedium('flash'), pmem: new FileMedium('pmem') };

/** The medium that a `medium` option stands for. */
export function resolveMedium(option: MediumKind | Medium = 'flash'): Medium {
  return typeof option === 'string' ? MEDIA[option] : option;
}
