import { KeyLayout, type LogKey } from './log-key';

/** A string that stands for this key and no other, and keeps nothing else alive. */
export function nameOf(key: LogKey): string {
  return key.bytes.toString('latin1', KeyLayout.SORTED, KeyLayout.BODY + key.length);
}

/** Whether `nameOf(key)` would be `name`. */
export function hasName({ bytes, length }: LogKey, name: string): boolean {
  if (name.length !== length + 1) return false;
  for (let i = 0; i <= length; i++) if (name.charCodeAt(i) !== bytes[KeyLayout.SORTED + i]) return false;
  return true;
}

/** Makes `key` the one that has this name, unhashed. */
export function loadName(name: string, key: LogKey): void {
  key.bytes.write(name, KeyLayout.SORTED, 'latin1');
  key.finish(name.charCodeAt(0), name.length - 1);
}
