import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

/** Returns a source of paths that do not exist yet. All are removed after the file's tests. */
export function scratchPaths(): (name?: string) => string {
  const root = mkdtempSync(join(tmpdir(), 'riddledb-'));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  let count = 0;
  return (name = 'store') => join(root, `${count++}-${name}`);
}
