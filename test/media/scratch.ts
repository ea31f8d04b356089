import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** An empty real directory that goes when the test ends. */
export function scratch(): string {
  const path = mkdtempSync(join(tmpdir(), 'riddledb-media-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** CRC-32C bit by bit, straight from its definition. */
export function referenceCrc32c(bytes: Uint8Array, seed = 0): number {
  let crc = ~seed;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc;
}
