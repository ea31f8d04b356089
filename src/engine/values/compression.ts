import type * as Zlib from 'node:zlib';
import { Limit, type RecordSource } from '../../log/record';

/** Below this, DEFLATE seldom wins the 8 bytes that a record's size is counted in. */
const SMALLEST_BYTES = 64;

let zlib: typeof Zlib | undefined;

function loadZlib(): typeof Zlib {
  zlib ??= require('node:zlib') as typeof Zlib;
  return zlib;
}

/** The bytes as raw DEFLATE, or `undefined` if that would not make the record smaller. */
export function compress(bytes: Uint8Array): Uint8Array | undefined {
  if (bytes.length < SMALLEST_BYTES) return undefined;
  // Setting up a full window costs more than compressing a small value.
  const windowBits = Math.min(15, Math.max(9, 33 - Math.clz32(bytes.length)));
  const chunkSize = Math.min(bytes.length, 1024 * 1024);
  const packed = loadZlib().deflateRawSync(bytes, { windowBits, memLevel: windowBits - 7, chunkSize });
  return packed.length + 8 <= bytes.length ? packed : undefined;
}

export function decompress({ bytes }: RecordSource, start: number, length: number): RecordSource {
  const options = { maxOutputLength: Limit.VALUE_BYTES, chunkSize: Math.min(1024 * 1024, 1024 + 4 * length) };
  const plain = loadZlib().inflateRawSync(bytes.subarray(start, start + length), options);
  return { bytes: plain, view: new DataView(plain.buffer, plain.byteOffset, plain.length) };
}
