import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const LAYOUTS = ['log', 'sets'] as const;

/** The lengths of a directory's files. */
export function bytesIn(path: string): number {
  return readdirSync(path).reduce((sum, name) => sum + statSync(join(path, name)).size, 0);
}

/** Every file of a directory, with its bytes. */
export function contentsOf(path: string): Record<string, string> {
  const entries = readdirSync(path).map((name) => [name, readFileSync(join(path, name), 'base64')]);
  return Object.fromEntries(entries);
}

/** Flips a bit of each copy of `text` in a directory's files, in place, and returns how many there were. */
export function flipIn(path: string, text: string): number {
  let count = 0;
  for (const name of readdirSync(path)) {
    const bytes = readFileSync(join(path, name));
    const before = count;
    for (let at = bytes.indexOf(text); at >= 0; at = bytes.indexOf(text, at + 1), count++) bytes[at] ^= 1;
    if (count > before) writeFileSync(join(path, name), bytes, { flag: 'r+' });
  }
  return count;
}

/** The code of what `work` throws. */
export function codeOf(work: () => unknown): unknown {
  try {
    work();
  } catch (error) {
    return (error as { code?: string }).code;
  }
  return undefined;
}

export function range(count: number, from = 0): number[] {
  return Array.from({ length: count }, (_, i) => from + i);
}
