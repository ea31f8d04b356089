import { once } from 'node:events';

/** Control characters but tab and line ends, and the marks that reorder text on screen. */
const UNSAFE_ON_A_TERMINAL = /[^\P{Cc}\t\n\r]|\r(?!\n)|[\u202a-\u202e\u2066-\u2069]/gu;
const CHUNK_CHARACTERS = 1 << 16;

/** Spells out what a terminal would obey. The escapes are JSON's, so JSON keeps its meaning. */
export function harmless(text: string): string {
  return text.replace(
    UNSAFE_ON_A_TERMINAL,
    (unsafe) => `\\u${unsafe.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Writes text to standard output: exactly to a pipe or a file, and made harmless to a terminal. */
export function write(text: string): boolean {
  return process.stdout.write(process.stdout.isTTY ? harmless(text) : text);
}

/** Writes one line of results. */
export function print(line: string): void {
  write(`${line}\n`);
}

/** Writes a result for `--json`, on one line. */
export function printJson(result: unknown): void {
  print(JSON.stringify(result));
}

/** Writes one line for the person at the terminal, to standard error. */
export function note(line: string): void {
  process.stderr.write(`${harmless(line)}\n`);
}

/** Joins lines into pieces that are worth a system call each. */
export function* inChunks(lines: Iterable<string>): Generator<string> {
  let chunk = '';
  for (const line of lines) {
    chunk += `${line}\n`;
    if (chunk.length < CHUNK_CHARACTERS) continue;
    yield chunk;
    chunk = '';
  }
  if (chunk !== '') yield chunk;
}

/** Writes any number of lines in bounded memory, at the pace of the reader. */
export async function printLines(lines: Iterable<string>): Promise<void> {
  for (const chunk of inChunks(lines)) {
    if (!write(chunk)) await once(process.stdout, 'drain');
  }
}

/** `1 key`, `1,200 keys`. */
export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/** `512 B`, `1.5 MiB`. */
export function formatBytes(bytes: number): string {
  const units = ['KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(units.length, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${units[power - 1]}`;
}
