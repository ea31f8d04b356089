import { readFileSync } from 'node:fs';

let cached: string | undefined;

/** Names this boot of the machine. Where the system does not say, no other process gets the same answer. */
export function bootId(): string {
  try {
    cached ??= readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
  } catch {
    cached = crypto.randomUUID();
  }
  return cached;
}
