import { realpathSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { invalidArgument } from '../errors/riddle-error';
import type { Directory } from '../media/medium';
import { identify } from '../recovery/identify';

/** An absolute path with the links in its existing part followed. */
function canonical(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return dirname(path) === path ? path : join(canonical(dirname(path)), basename(path));
  }
}

/** The directory that `call` copies a store to: new or empty, and outside that store. */
export function emptyDestination(source: Directory, path: string, call: string): Directory {
  const { medium } = source;
  const [from, to] = [source.path, path].map((given) =>
    medium.real ? canonical(resolve(given)) : resolve(given),
  );
  if ((to + sep).startsWith(from + sep))
    throw invalidArgument(`${call} cannot write into the store itself. Give a path outside ${from}.`);
  const directory = medium.directory(path, true) as Directory;
  if (identify(directory) === 'empty') return directory;
  throw invalidArgument(
    `${directory.path} is not empty, and ${call} never writes over files. Give a new directory.`,
  );
}
