import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { open } from '../../../src/engine/index';
import type { OpenOptions, Store } from '../../../src/engine/types';
import { packageRoot } from '../../../src/media/addon';

export const CLI = join(packageRoot, 'dist/tools/cli/main.js');

export interface Result {
  status: number | null;
  stdout: string;
  stderr: string;
}

/** Runs the command line with `input` on standard input. */
export function cliWith(input: string | Buffer, ...args: string[]): Result {
  const { status, stdout, stderr } = spawnSync(process.execPath, [CLI, ...args], {
    input,
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
  });
  return { status, stdout, stderr };
}

export function cli(...args: string[]): Result {
  return cliWith('', ...args);
}

/** Runs `work` on the store at `path`, through the API. */
export async function inStore<T>(path: string, work: (db: Store) => T, options?: OpenOptions): Promise<T> {
  const db = open(path, options);
  try {
    return await work(db);
  } finally {
    await db.close();
  }
}
