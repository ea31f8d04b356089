import type { Packr } from 'msgpackr';
import { describeType, invalidArgument } from '../../errors/riddle-error';
import { copyBytes, heapSource } from '../../log/record';
import type { Encoding } from './encodings';

const SCRATCH_BYTES = 16 * 1024;
const scratch = heapSource(SCRATCH_BYTES);
let packr: Packr | undefined;

function refuseFunction(): never {
  throw invalidArgument('A function cannot be stored. Remove it from the value.');
}

function makePackr(): Packr {
  const { Packr }: typeof import('msgpackr') = require('msgpackr');
  // Each value carries its own field names, so none depends on another record to be read.
  const options = {
    moreTypes: true,
    copyBuffers: true,
    useBigIntExtension: true,
    writeFunction: refuseFunction,
  };
  return new Packr(options);
}

/** MessagePack with msgpackr's extensions, which keep Date, Map, Set, BigInt and typed arrays. */
export const msgpack: Encoding = {
  encode(value) {
    if (typeof value === 'symbol') throw invalidArgument(`${describeType(value)} cannot be stored.`);
    packr ??= makePackr();
    return packr.pack(value);
  },
  decode(source, start, length) {
    packr ??= makePackr();
    // Never from the mapping: on bytes that are not MessagePack the decoder reads past the end that it is given.
    if (length > SCRATCH_BYTES)
      return packr.unpack(Buffer.from(source.bytes.subarray(start, start + length)));
    copyBytes(source, start, scratch, 0, length);
    return packr.unpack(scratch.bytes, length);
  },
};
