import type { Packr } from 'msgpackr';
import { describeType, invalidArgument } from '../../errors/riddle-error';
import { copyBytes, heapSource } from '../../log/record';
import type { Encoding } from './encodings';
import { NOT_PLAIN, readPlain } from './plain-reader';
import { writePlain } from './plain-writer';

/**
 * MessagePack has one kind of map, and JavaScript two. A value with no Map in it is written with its
 * objects as maps, which is twice as fast. Any other starts with this byte, which MessagePack never uses, and has
 * its objects as msgpackr's records. Either way it carries its own field names, and depends on no other value.
 */
const RECORDS_MARK = 0xc1;

const SCRATCH_BYTES = 16 * 1024;
const scratch = heapSource(SCRATCH_BYTES);
let packers: { plain: Packr; records: Packr } | undefined;

function refuseFunction(): never {
  throw invalidArgument('A function cannot be stored. Remove it from the value.');
}

function makePackers(): NonNullable<typeof packers> {
  const { Packr }: typeof import('msgpackr') = require('msgpackr');
  const options = {
    moreTypes: true,
    copyBuffers: true,
    useBigIntExtension: true,
    writeFunction: refuseFunction,
  };
  return { plain: new Packr({ ...options, useRecords: false }), records: new Packr(options) };
}

function mayHoldMap(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length; i++) if (mayHoldMap(value[i])) return true;
    return false;
  }
  if (value.constructor !== Object) return !(value instanceof Date || ArrayBuffer.isView(value));
  for (const name in value) if (mayHoldMap((value as Record<string, unknown>)[name])) return true;
  return false;
}

/** MessagePack with msgpackr's extensions, which keep Date, Map, Set, BigInt and typed arrays. */
export const msgpack: Encoding = {
  encode(value) {
    const plain = writePlain(value);
    if (plain !== undefined) return plain;
    if (typeof value === 'symbol') throw invalidArgument(`${describeType(value)} cannot be stored.`);
    packers ??= makePackers();
    if (!mayHoldMap(value)) return packers.plain.pack(value);
    return Buffer.concat([Buffer.of(RECORDS_MARK), packers.records.pack(value)]);
  },
  decode(source, start, length) {
    const plain = readPlain(source, start, length);
    if (plain !== NOT_PLAIN) return plain;
    packers ??= makePackers();
    const mark = length > 0 && source.bytes[start] === RECORDS_MARK ? 1 : 0;
    const packer = mark ? packers.records : packers.plain;
    // Never from the mapping: on bytes that are not MessagePack the decoder reads past the end that it is given.
    if (length > SCRATCH_BYTES)
      return packer.unpack(Buffer.from(source.bytes.subarray(start + mark, start + length)));
    copyBytes(source, start + mark, scratch, 0, length - mark);
    return packer.unpack(scratch.bytes, length - mark);
  },
};
