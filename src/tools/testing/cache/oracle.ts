import type { Cache } from '../../../cache/index';

/** A value that a key may have. Its bytes follow from these, so a read shows which write it came from. */
export interface Version {
  readonly serial: number;
  readonly length: number;
  readonly expiresAt: number;
}

export function bytesOf({ serial, length }: Version): Buffer {
  return Buffer.alloc(length, `${serial};`);
}

/** What a cache may answer: for each key a miss, or its latest value. While a write is in doubt, also the one before. */
export class Oracle {
  private readonly versions = new Map<number, Version[]>();

  constructor(readonly keyCount: number) {}

  /** Runs a write of these keys. If it does not return, they may have either value from then on. */
  write(keys: readonly number[], version: Version | undefined, work: () => unknown): void {
    const latest = version ? [version] : [];
    for (const key of keys) this.versions.set(key, [...(this.versions.get(key) ?? []), ...latest]);
    work();
    for (const key of keys) this.versions.set(key, latest);
  }

  /** Throws unless a read may give this. */
  check(key: number, value: Buffer | undefined, nowMs: number): void {
    if (value === undefined) return;
    const match = this.versions.get(key)?.find((version) => bytesOf(version).equals(value));
    const shown = JSON.stringify(value.toString('latin1', 0, 12));
    if (!match) throw new Error(`Key ${key} gave ${shown}, which is stale, deleted or damaged.`);
    if (match.expiresAt <= nowMs) throw new Error(`Key ${key} gave ${shown}, which has expired.`);
  }

  /** Reads every key, and returns those that hit. */
  checkAll(cache: Cache<Buffer, Uint8Array>, nowMs: number): Set<number> {
    const hits = new Set<number>();
    for (let key = 0; key < this.keyCount; key++) {
      const value = cache.get(key);
      this.check(key, value, nowMs);
      if (value !== undefined) hits.add(key);
    }
    return hits;
  }
}
