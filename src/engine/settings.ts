import type { IndexName } from '../index/hash-index';
import type { OpenOptions } from './types';

/** Mapping 64 MiB at once makes V8 collect the application's whole heap. Half of that does not. */
const DEFAULT_SEGMENT_BYTES = 32 * 1024 * 1024;

/** The options of a handle that are not about values, with their defaults. */
export interface Settings {
  readonly index: IndexName | undefined;
  readonly reserveBits: number | undefined;
  readonly readOnly: boolean;
  readonly durability: 'periodic' | 'sync';
  readonly flushIntervalMs: number;
  readonly lockTimeoutMs: number;
  readonly segmentBytes: number;
}

export function settingsOf(options: OpenOptions): Settings {
  return {
    index: options.index,
    reserveBits: options.reserveBits,
    readOnly: options.readOnly ?? false,
    durability: options.durability ?? 'periodic',
    flushIntervalMs: options.flushIntervalMs ?? 100,
    lockTimeoutMs: options.lockTimeoutMs ?? 30_000,
    segmentBytes: options.segmentBytes ?? DEFAULT_SEGMENT_BYTES,
  };
}
