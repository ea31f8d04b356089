import type { IndexName } from '../index/hash-index';
import { Slot } from '../log/segment';
import type { OpenOptions } from './types';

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
    segmentBytes: options.segmentBytes ?? Slot.BYTES,
  };
}
