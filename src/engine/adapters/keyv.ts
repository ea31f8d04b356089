import { Keyv } from 'keyv';
import { type CreateKeyvOptions, keyvArguments } from './keyv-adapter';

export { type CreateKeyvOptions, KeyvRiddle, type KeyvRiddleOptions } from './keyv-adapter';

/** A Keyv on the store at `path`. */
export function createKeyv<Value = unknown>(path: string, options?: CreateKeyvOptions): Keyv<Value> {
  return new Keyv<Value>(...keyvArguments(path, options));
}
