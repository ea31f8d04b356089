import { isAsyncFunction } from 'node:util/types';
import { badOption, checkOptionNames } from '../errors/options';
import { describeType, invalidArgument } from '../errors/riddle-error';
import { encodeInertKey, encodeKey, inertKey, type Key } from '../log/key-codec';
import { LogKey } from '../log/log-key';
import { Flag } from '../log/record';
import { KeyspaceReader } from './reader';
import type { BatchOperation, PutOptions, RangeOptions, ReaderWriter } from './types';
import { type Binding, requireValueFits } from './values/binding';
import { compress, deflate, SMALLEST_COMPRESSED_BYTES } from './values/compression';
import { LARGEST_WITH_DICTIONARY } from './values/dictionary';
import { formatNeededBy, requireBytes } from './values/encodings';
import { asEncoded } from './values/newer-form';
import type { Form } from './values/plain-writer';
import type { ShapeTable } from './values/shape-table';
import { boundsOf } from './views/range-bounds';
import type { Origin } from './views/view';
import type { Put } from './writing/staging';
import type { Writer } from './writing/writer';

type Writes = Pick<
  Writer,
  'put' | 'delete' | 'deleteRange' | 'clear' | 'drop' | 'requireFormat' | 'tryFormat' | 'storeShapes'
> & { gather<T>(work: () => T): T };

/** Where writes go: to a handle, or to an asynchronous transaction. */
export interface WriteTarget extends Origin {
  readonly shapes: ShapeTable;
  /** The time from which a `ttl` counts. */
  now(): number;
  requireWriter(): Writes;
}

const PUT_OPTIONS = ['ttl', 'expiresAt'];
const OPERATION_FIELDS = { put: ['type', 'key', 'value', ...PUT_OPTIONS], delete: ['type', 'key'] };
const writeKey = new LogKey();
const form: Form = { flags: 0 };

function asyncTransaction(): Error {
  return invalidArgument(
    'A transaction takes a synchronous function. Do the awaiting before or after it, or use transactionAsync.',
  );
}

/** The synchronous reading and writing members of one keyspace. */
export class WritableKeys<V, W> extends KeyspaceReader<V> implements ReaderWriter<V, W> {
  readonly #target: WriteTarget;
  readonly #binding: Binding;

  constructor(target: WriteTarget, binding: Binding) {
    super(target, binding);
    this.#target = target;
    this.#binding = binding;
  }

  /** When a key written now with these options expires, or 0 for never. */
  #expiryOf({ ttl, expiresAt }: PutOptions, call: string): number {
    if (ttl !== undefined && expiresAt !== undefined)
      throw invalidArgument(`Give ${call} "ttl" or "expiresAt", not both.`);
    if (ttl !== undefined && !(typeof ttl === 'number' && ttl > 0)) {
      throw badOption('ttl', call, 'a number of milliseconds above 0', ttl);
    }
    if (expiresAt !== undefined && !(typeof expiresAt === 'number' && expiresAt > 0)) {
      throw badOption('expiresAt', call, 'a time in milliseconds since 1970', expiresAt);
    }
    const time = ttl === undefined ? (expiresAt ?? 0) : this.#target.now() + ttl;
    return time === Number.POSITIVE_INFINITY ? 0 : time;
  }

  #checkedExpiry(options: PutOptions | undefined): number {
    if (options === undefined) return 0;
    checkOptionNames(options, PUT_OPTIONS, 'put');
    return this.#expiryOf(options, 'put');
  }

  /** The key is encoded last, because a schema or a codec may itself use the store. */
  #store(key: Key, bytes: Uint8Array, formFlags: number, expiresAt: number): boolean {
    requireValueFits(bytes);
    const writer = this.#target.requireWriter();
    const version = formatNeededBy(bytes);
    if (version > 1) writer.requireFormat(version);
    encodeInertKey(key, writeKey);
    if (this.#binding.compression && bytes.length >= SMALLEST_COMPRESSED_BYTES)
      return writer.put(this.#compressedPut(writer, bytes, formFlags, expiresAt));
    return writer.put({
      binding: this.#binding,
      key: writeKey,
      flags: Flag.PUT | formFlags,
      value: bytes,
      expiresAt,
    });
  }

  #compressedPut(writer: Writes, bytes: Uint8Array, formFlags: number, expiresAt: number): Put {
    const binding = this.#binding;
    const { shapes } = this.#target;
    const isNewer = writer.tryFormat(2);
    const dictionary =
      isNewer && bytes.length <= LARGEST_WITH_DICTIONARY
        ? shapes.dictionaryFor(binding.name, writeKey, bytes)
        : undefined;
    const packed = dictionary
      ? dictionary.compress(bytes, formFlags)
      : isNewer
        ? compress(bytes)
        : deflate(bytes);
    const packedFlags = packed === undefined ? 0 : dictionary ? Flag.FORM : Flag.COMPRESSED;
    return {
      binding,
      key: writeKey,
      flags: Flag.PUT | formFlags | packedFlags,
      value: packed ?? bytes,
      expiresAt,
    };
  }

  /** Comes before a value is encoded, which may then use them. */
  #storeWantedShapes(): void {
    const { shapes } = this.#target;
    if (shapes.wanted.length > 0) this.#target.requireWriter().storeShapes(shapes);
  }

  /** The value is encoded before the lock is taken, so again if another handle has replaced the encoding. */
  #put(key: Key, value: W, expiresAt: number): void {
    const binding = this.#binding;
    this.#storeWantedShapes();
    for (;;) {
      const { stored } = binding;
      let bytes: Uint8Array;
      try {
        bytes = binding.encode(value, form);
      } catch (error) {
        binding.idIn(this.#target.view());
        if (binding.stored === stored) throw error;
        continue;
      }
      if (binding.stored === stored && this.#store(key, bytes, form.flags, expiresAt)) return;
    }
  }

  put(key: Key, value: W, options?: PutOptions): void {
    this.#target.requireWriter();
    const expiresAt = options === undefined ? 0 : this.#checkedExpiry(options);
    this.#put(inertKey(key), value, expiresAt);
  }

  putBytes(key: Key, bytes: Uint8Array, options?: PutOptions): void {
    const inert = inertKey(key);
    const checked = requireBytes(bytes, 'putBytes takes');
    const expiresAt = this.#checkedExpiry(options);
    this.#storeWantedShapes();
    // Bytes are stored as they are, in whatever encoding the keyspace has by then.
    while (
      !this.#store(inert, this.#binding.stored === 'msgpack' ? asEncoded(checked) : checked, 0, expiresAt)
    );
  }

  delete(key: Key): boolean {
    encodeKey(key, writeKey);
    return this.#target.requireWriter().delete(this.#binding, writeKey);
  }

  deleteRange(options: RangeOptions): number {
    if (options === undefined)
      throw invalidArgument('deleteRange takes bounds, such as { prefix }. Or use clear.');
    const bounds = boundsOf(options, 'deleteRange');
    return this.#target.requireWriter().deleteRange(this.#binding, bounds);
  }

  #apply(operation: BatchOperation<W>, position: number): void {
    const type = operation?.type;
    if (type !== 'put' && type !== 'delete') {
      throw invalidArgument(
        `Operation ${position} of the batch must be { type: 'put' } or { type: 'delete' }, with a key.`,
      );
    }
    checkOptionNames(operation, OPERATION_FIELDS[type], 'a batch operation');
    if (operation.type === 'delete') {
      this.delete(operation.key);
      return;
    }
    const { key, value } = operation;
    const expiresAt = this.#expiryOf(operation, 'a batch operation');
    this.#put(inertKey(key), value, expiresAt);
  }

  batch(operations: readonly BatchOperation<W>[]): void {
    if (!Array.isArray(operations)) {
      throw invalidArgument(`batch takes an array of operations, not ${describeType(operations)}.`);
    }
    this.#target.requireWriter().gather(() => {
      for (let i = 0; i < operations.length; i++) this.#apply(operations[i], i);
    });
  }

  clear(): void {
    this.#target.requireWriter().clear(this.#binding);
  }

  drop(): void {
    if (this.#binding.name === null)
      throw invalidArgument('The default keyspace cannot be dropped. Clear it instead.');
    this.#target.requireWriter().drop(this.#binding);
  }

  transaction<T>(fn: () => T): T {
    if (typeof fn !== 'function')
      throw invalidArgument(`transaction takes a function, not ${describeType(fn)}.`);
    if (isAsyncFunction(fn)) throw asyncTransaction();
    return this.#target.requireWriter().gather(() => {
      const result = fn();
      if (typeof (result as PromiseLike<unknown> | undefined)?.then === 'function') throw asyncTransaction();
      return result;
    });
  }
}
