/**
 * A record starts on a multiple of 8 bytes. Integers are little-endian.
 *
 *   0     4              8            10      11         12
 *   | crc | value length | key length | flags | key type | key | space? | expiry? | replaces? | value | pad |
 *
 * Hot paths read the third word whole, as a record's `shape`.
 * The checksum covers the rest of the record, and is salted with its segment and offset.
 */
export const enum Field {
  CRC = 0,
  VALUE_LENGTH = 4,
  KEY_LENGTH = 8,
  FLAGS = 10,
  KEY_TYPE = 11,
  KEY = 12,
}

export const enum Flag {
  PUT = 1,
  DELETE = 2,
  /** Gives a keyspace (the key) an id and an encoding (the value). A new id empties it. */
  DEFINE = 3,
  KIND = 3,
  /** The commit goes on in the next record. */
  CONTINUES = 4,
  COMPRESSED = 8,
  /** A 32-bit keyspace id follows the key. Without it the id is 0. */
  SPACE = 16,
  /** A 64-bit float: milliseconds since 1970. */
  EXPIRY = 32,
  /** The origin of the segment of the record that this one supersedes, and that record's size. */
  REPLACES = 64,
  /** The value needs the list of shapes: for the field names of its objects, or for a dictionary. */
  SHAPED = 128,
  /** What says how to read the value. */
  FORM = COMPRESSED | SHAPED,
  OPTIONAL = SPACE | EXPIRY | REPLACES,
}

export const enum Limit {
  KEY_BYTES = 32 * 1024,
  VALUE_BYTES = 1024 * 1024 * 1024,
  MIN_RECORD_BYTES = 16,
  REPLACES_BYTES = 8,
  /** A commit lies in one segment, whose offsets are 31 bits. */
  COMMIT_BYTES = 2040 * 1024 * 1024,
}

/** Memory that holds records: a segment, or the writes of a transaction. */
export interface RecordSource {
  readonly bytes: Buffer;
  readonly view: DataView;
}

/** A caller's own place for the record that a lookup finds. It is good until the store next changes. */
export class RecordRef<Source extends RecordSource = RecordSource> {
  source = undefined as unknown as Source;
  offset = 0;
  size = 0;

  point(source: Source, offset: number, size: number): void {
    this.source = source;
    this.offset = offset;
    this.size = size;
  }
}

/** What a record needs of a `LogKey`. */
interface RecordKey {
  readonly words: Int32Array;
  readonly length: number;
  readonly type: number;
  readonly space: number;
}

export const NO_VALUE: Uint8Array = Buffer.alloc(0);

function optionalBytes(flags: number): number {
  return ((flags & Flag.SPACE) >> 2) + ((flags & Flag.EXPIRY) >> 2) + ((flags & Flag.REPLACES) >> 3);
}

/** The size, with padding, of a record of this shape. */
export function recordBytes(flags: number, keyLength: number, valueLength: number): number {
  return (Field.KEY + keyLength + optionalBytes(flags) + valueLength + 7) & ~7;
}

/** `flags` with the marks of the optional fields that a record needs. An expiry of 0 is none. */
export function flagsFor(flags: number, space: number, expiresAt: number): number {
  return flags | (space === 0 ? 0 : Flag.SPACE) | (expiresAt === 0 ? 0 : Flag.EXPIRY);
}

export function flagsAt(view: DataView, offset: number): number {
  return view.getUint8(offset + Field.FLAGS);
}

export function kindAt(view: DataView, offset: number): number {
  return view.getUint8(offset + Field.FLAGS) & Flag.KIND;
}

export function keyLengthAt(view: DataView, offset: number): number {
  return view.getUint16(offset + Field.KEY_LENGTH, true);
}

export function valueLengthAt(view: DataView, offset: number): number {
  return view.getInt32(offset + Field.VALUE_LENGTH, true);
}

export function sizeAt(view: DataView, offset: number): number {
  const shape = view.getInt32(offset + Field.KEY_LENGTH, true);
  return recordBytes(shape >> 16, shape & 0xffff, view.getInt32(offset + Field.VALUE_LENGTH, true));
}

/** Where the field after the key, and after those of the optional fields named in `skipped`, starts. */
function fieldAfter(view: DataView, offset: number, skipped: number): number {
  const shape = view.getInt32(offset + Field.KEY_LENGTH, true);
  return offset + Field.KEY + (shape & 0xffff) + optionalBytes((shape >> 16) & skipped);
}

export function spaceAt(view: DataView, offset: number): number {
  return flagsAt(view, offset) & Flag.SPACE ? view.getInt32(fieldAfter(view, offset, 0), true) : 0;
}

/** 0 for a record that never expires. */
export function expiryAt(view: DataView, offset: number): number {
  return flagsAt(view, offset) & Flag.EXPIRY
    ? view.getFloat64(fieldAfter(view, offset, Flag.SPACE), true)
    : 0;
}

/** Where the two words of the `replaces` field lie. */
export function replacesOffsetAt(view: DataView, offset: number): number {
  return fieldAfter(view, offset, Flag.SPACE | Flag.EXPIRY);
}

export function valueOffsetAt(view: DataView, offset: number): number {
  return fieldAfter(view, offset, Flag.SPACE | Flag.EXPIRY | Flag.REPLACES);
}

/**
 * Writes a record but for its checksum, its `replaces` field and its value.
 * @returns where the value goes
 */
export function writeFields(
  view: DataView,
  offset: number,
  key: RecordKey,
  flags: number,
  valueLength: number,
  expiresAt: number,
): number {
  const { length, words } = key;
  view.setInt32(offset + Field.VALUE_LENGTH, valueLength, true);
  view.setInt32(offset + Field.KEY_LENGTH, length | (flags << 16) | (key.type << 24), true);
  for (let i = 0; i < length; i += 4) view.setInt32(offset + Field.KEY + i, words[1 + (i >> 2)], true);
  const at = offset + Field.KEY + length;
  return flags & Flag.OPTIONAL ? writeOptionalFields(view, at, flags, key.space, expiresAt) : at;
}

function writeOptionalFields(
  view: DataView,
  start: number,
  flags: number,
  space: number,
  expiresAt: number,
): number {
  let at = start;
  if (flags & Flag.SPACE) {
    view.setInt32(at, space, true);
    at += 4;
  }
  if (flags & Flag.EXPIRY) {
    view.setFloat64(at, expiresAt, true);
    at += 8;
  }
  return flags & Flag.REPLACES ? at + Limit.REPLACES_BYTES : at;
}

/** Writes a record but for its checksum and its `replaces` field. */
export function writeRecord(
  to: RecordSource,
  offset: number,
  key: RecordKey,
  flags: number,
  value: Uint8Array,
  expiresAt: number,
): void {
  to.bytes.set(value, writeFields(to.view, offset, key, flags, value.length, expiresAt));
}

function copyLong(from: Buffer, start: number, to: Buffer, at: number, length: number): void {
  to.set(new Uint8Array(from.buffer, from.byteOffset + start, length), at);
}

/** Copies bytes. Below a few hundred, a loop beats the temporary view that the built-in copy needs. */
export function copyBytes(
  from: RecordSource,
  start: number,
  to: RecordSource,
  at: number,
  length: number,
): void {
  if (length > 256) {
    copyLong(from.bytes, start, to.bytes, at, length);
    return;
  }
  const source = from.view;
  const target = to.view;
  let i = 0;
  for (; i + 16 <= length; i += 16) {
    const a = source.getInt32(start + i, true);
    const b = source.getInt32(start + i + 4, true);
    const c = source.getInt32(start + i + 8, true);
    const d = source.getInt32(start + i + 12, true);
    target.setInt32(at + i, a, true);
    target.setInt32(at + i + 4, b, true);
    target.setInt32(at + i + 8, c, true);
    target.setInt32(at + i + 12, d, true);
  }
  for (; i + 4 <= length; i += 4) target.setInt32(at + i, source.getInt32(start + i, true), true);
  for (; i < length; i++) target.setUint8(at + i, source.getUint8(start + i));
}

/** Zero-filled memory of its own, for records that are not in a segment. */
export function heapSource(byteLength: number): RecordSource {
  const memory = new ArrayBuffer(byteLength);
  return { bytes: Buffer.from(memory), view: new DataView(memory) };
}
