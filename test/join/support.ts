import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import {
  type JoinFilesOptions,
  type JoinKeys,
  type JoinSummary,
  joinFiles,
  type Matches,
} from '../../src/join';
import { scratch } from '../media/scratch';

/** Writes files into a new directory, and returns the way to name paths in it. */
export function folder(files: Record<string, string | Uint8Array> = {}): (name: string) => string {
  const root = scratch();
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(root, name), contents);
  return (name) => join(root, name);
}

/** Joins two files, and returns what was written with the summary. */
export async function joinToText(
  left: string,
  right: string,
  options: JoinFilesOptions,
): Promise<JoinSummary & { text: string }> {
  const chunks: Buffer[] = [];
  const output = new Writable({ write: (chunk, _, done) => done(void chunks.push(chunk)) });
  const summary = await joinFiles(left, right, { output, ...options });
  return { ...summary, text: Buffer.concat(chunks).toString() };
}

/** Joins two texts on `id`. */
export function joinTexts(left: string, right: string, options: Partial<JoinFilesOptions> = {}) {
  const at = folder({ left, right });
  return joinToText(at('left'), at('right'), { on: 'id', ...options });
}

/** What an index must answer, from a Map. */
export class JoinModel {
  size = 0;
  private readonly values = new Map<bigint | string, bigint[]>();

  insert(keys: JoinKeys, values?: BigUint64Array): this {
    for (let row = 0; row < keys.length; row++, this.size++) {
      if (!this.values.has(keys[row])) this.values.set(keys[row], []);
      this.values.get(keys[row])?.push(values ? values[row] : BigInt(this.size));
    }
    return this;
  }

  probe(keys: JoinKeys): Matches {
    const rows: number[] = [];
    const values: bigint[] = [];
    for (let row = 0; row < keys.length; row++) {
      for (const value of this.values.get(keys[row]) ?? []) {
        rows.push(row);
        values.push(value);
      }
    }
    return { rows: Uint32Array.from(rows), values: BigUint64Array.from(values) };
  }
}

/** Quicker than a deep comparison, for long results. */
export function sameMatches(a: Matches, b: Matches): boolean {
  const bytes = (array: Uint32Array | BigUint64Array) =>
    Buffer.from(array.buffer, array.byteOffset, array.byteLength);
  return bytes(a.rows).equals(bytes(b.rows)) && bytes(a.values).equals(bytes(b.values));
}

/** Keys for the numbers that `idOf` gives, as 64-bit integers or as strings. */
export function keysOf(type: 'integer' | 'text', count: number, idOf: (row: number) => number): JoinKeys {
  const ids = Array.from({ length: count }, (_, row) => idOf(row));
  if (type === 'text') return ids.map((id) => `key ${id}`);
  const keys = new BigUint64Array(count);
  for (let row = 0; row < count; row++) keys[row] = BigInt(ids[row]) * 0x9e3779b97f4a7c15n;
  return keys;
}

export const KEY_TYPES = ['integer', 'text'] as const;
