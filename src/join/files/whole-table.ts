import { appendFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { RiddleError } from '../../errors/riddle-error';
import { systemError } from '../../errors/system-error';
import { fileChunks } from '../input/chunks';
import { isDescriptor, MAX_COLUMNS } from '../input/options';
import { collectNames, type ReadOptions, readTable, type Table } from '../input/table';
import type { Scratch } from './scratch';

/** The length of a file that can be read twice. `undefined` for a pipe, or for no file. */
export async function lengthOfFile(path: string): Promise<number | undefined> {
  // On macOS, opening /dev/stdin again goes on from where the last read ended.
  const found = path === '-' || isDescriptor(path) ? undefined : await stat(path).catch(() => undefined);
  return found?.isFile() ? found.size : undefined;
}

export function tooManyColumns(name: string): RiddleError {
  const message = `${name} has more than ${MAX_COLUMNS} different member names. Keep only those that you need.`;
  return new RiddleError('RIDDLE_TOO_LARGE', message);
}

/**
 * Opens a table with all its columns known. In JSON any row may bring a new one, so it is read through
 * first, and a pipe is kept in a temporary file meanwhile. With no rows, it has the wanted columns.
 */
export async function readWholeTable(path: string, options: ReadOptions, scratch: Scratch): Promise<Table> {
  const table = await readTable(path, options);
  if (!table.isJson) return table;
  const names = new Set<string>();
  let copy: string | undefined;
  try {
    if ((await lengthOfFile(path)) === undefined) copy = join(scratch.directory(), 'rows.json');
    for await (const block of table.blocks()) {
      if (!collectNames(table.shape, block, names)) throw tooManyColumns(table.shape.origin.name);
      if (copy) await appendFile(copy, block.bytes);
    }
  } catch (error) {
    await table.close();
    throw systemError(`copy ${table.shape.origin.name} to ${copy}`, error);
  }
  const source: ReadOptions = copy ? { chunks: fileChunks(copy), encoding: 'utf-8' } : {};
  const again = await readTable(path, { ...options, ...source, format: 'json', onNote: undefined });
  return again.withColumns(names.size > 0 ? [...names] : [...new Set(options.wanted)]);
}
