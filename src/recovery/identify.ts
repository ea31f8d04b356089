import { RiddleError } from '../errors/riddle-error';
import { parseFileName } from '../log/file-names';
import { draftName, hasMagic } from '../media/envelope';
import type { Directory, Medium } from '../media/medium';
import { MANIFEST } from './manifest';

/** What file systems and tools leave in a directory that is, to its owner, empty. */
const HARMLESS = new Set(['lost+found', '.DS_Store', '.gitkeep', '.gitignore', '.keep', draftName(MANIFEST)]);

/** What a directory holds. A `store` may be damaged. */
export function identify(directory: Directory): 'store' | 'empty' | 'foreign' {
  const names = directory.list();
  if (names.some((name) => parseFileName(name)?.suffix === 'segment')) return 'store';
  if (!names.includes(MANIFEST)) return names.every((name) => HARMLESS.has(name)) ? 'empty' : 'foreign';
  const region = directory.map(MANIFEST, false);
  const ours = region !== undefined && hasMagic(region);
  region?.close();
  return ours ? 'store' : 'foreign';
}

export function notAStore(path: string, why: string): RiddleError {
  return new RiddleError('RIDDLE_NOT_A_STORE', `${path} is not a RiddleDB store: ${why}.`);
}

/** The directory of a store that must already exist. */
export function existingStore(medium: Medium, path: string): Directory {
  const directory = medium.directory(path, false);
  if (!directory) throw notAStore(path, 'there is no such directory. Check the path');
  const found = identify(directory);
  if (found === 'store') return directory;
  throw notAStore(
    directory.path,
    `it ${found === 'empty' ? 'is empty' : 'holds other files'}. Check the path`,
  );
}
