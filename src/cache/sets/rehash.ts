import { loadName, nameOf } from '../../log/key-name';
import { LogKey } from '../../log/log-key';
import { Page } from '../files';
import { Found, hasExpired, type Layout, type Site } from '../layout';

/** The old sets must go before the new ones are made, so the entries wait in memory. */
const MOST_MOVED_BYTES = 64 * 1024 * 1024;
/** Sets fill unevenly, and one that overflows would drop entries whatever their worth. */
const FILL = 0.8;

export interface Moved {
  readonly name: string;
  readonly value: Uint8Array;
  readonly expiresAt: number;
}

function keyNamed(name: string, key: LogKey, { seed }: Site): LogKey {
  loadName(name, key);
  key.hash(seed[0], seed[1]);
  return key;
}

/** Copies of the best entries of each set, as many as a cache of `maxBytes` takes. */
export function takeBest(layout: Layout, site: Site, maxBytes: number): Moved[] {
  const [key, found] = [new LogKey(), new Found()];
  const moved: Moved[] = [];
  const bytesPerSet =
    (Math.min(MOST_MOVED_BYTES, FILL * layout.capacityWithin(maxBytes)) * Page.BYTES) / layout.capacityBytes;
  let allowance = 0;
  for (let set = 0; set >= 0; ) {
    const names = new Set<string>();
    set = layout.visitKeys(set, (each) => names.add(nameOf(each)));
    allowance += bytesPerSet;
    for (const name of names) {
      if (allowance <= 0) break;
      if (!layout.find(keyNamed(name, key, site), false, found)) continue;
      const { source, start, length, expiresAt } = found;
      if (hasExpired(expiresAt, site.directory.medium)) continue;
      moved.push({ name, value: Buffer.from(source.bytes.subarray(start, start + length)), expiresAt });
      allowance -= key.length + length + layout.overheadBytes;
    }
  }
  return moved;
}

/** Adds entries to an empty layout. */
export function putBack(layout: Layout, site: Site, moved: readonly Moved[]): void {
  const key = new LogKey();
  for (const { name, value, expiresAt } of moved)
    layout.add(keyNamed(name, key, site), value, expiresAt, 0, 0);
}
