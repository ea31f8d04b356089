import { Binding } from '../../engine/values/binding';
import { compress, SMALLEST_COMPRESSED_BYTES } from '../../engine/values/compression';
import type { ShapeTable } from '../../engine/values/shape-table';
import { KeyType, LogKey } from '../../log/log-key';
import {
  expiryAt,
  Field,
  Flag,
  flagsAt,
  flagsFor,
  keyLengthAt,
  Limit,
  type RecordSource,
  recordBytes,
  sizeAt,
  spaceAt,
  valueLengthAt,
  valueOffsetAt,
  writeRecord,
} from '../../log/record';
import { ByteBuffer } from '../../native/byte-buffer';
import { OWN_SPACE } from '../../state/catalog';
import { damaged } from './frame';

/**
 * A payload is records as the log has them, so most of a log is sent with one copy. A follower gives its spaces the
 * leader's ids. Shapes are not shared, since a former leader has its own, which its open handles rely on. So shaped
 * values travel with their field names. A record's checksum and `replaces` field mean nothing outside its log.
 */

const key = new LogKey();

/** Whether a record is of a keyspace, rather than a store's own: its shapes, or its place in a stream. */
export function isReplicated(view: DataView, offset: number): boolean {
  return spaceAt(view, offset) < OWN_SPACE;
}

export function valueAt({ bytes, view }: RecordSource, offset: number): Uint8Array {
  const start = bytes.byteOffset + valueOffsetAt(view, offset);
  return new Uint8Array(bytes.buffer, start, valueLengthAt(view, offset));
}

/** Records for a payload. */
export class RecordList extends ByteBuffer {
  add(logKey: LogKey, kindFlags: number, value: Uint8Array, expiresAt: number): void {
    const flags = flagsFor(kindFlags, logKey.space, expiresAt);
    const size = recordBytes(flags, logKey.length, value.length);
    this.reserve(size);
    writeRecord(this, this.length, logKey, flags, value, expiresAt);
    this.length += size;
  }
}

/** Makes a store's records fit for another store. */
export class Exporter {
  private readonly binding: Binding;

  constructor(path: string, shapes: ShapeTable) {
    this.binding = new Binding(null, { encoding: 'msgpack' }, path, shapes);
  }

  /** Adds a checked record. */
  add(to: RecordList, source: RecordSource, offset: number, size: number): void {
    const { view } = source;
    const flags = flagsAt(view, offset);
    if ((flags & Flag.SHAPED) === 0) {
      to.append(view, offset, offset + size);
      return;
    }
    const plain = this.binding.bytesOf(source, offset);
    const packed =
      flags & Flag.COMPRESSED && plain.length >= SMALLEST_COMPRESSED_BYTES ? compress(plain) : undefined;
    const kindFlags = Flag.PUT | (flags & Flag.CONTINUES) | (packed ? Flag.COMPRESSED : 0);
    key.load(view, offset);
    to.add(key, kindFlags, packed ?? plain, expiryAt(view, offset));
  }

  /** The payload for what a feed has read: the same bytes, unless a value needs the list of shapes. */
  payloadOf(source: RecordSource): Buffer {
    const { bytes, view } = source;
    let offset = 0;
    while (offset < bytes.length && (flagsAt(view, offset) & Flag.SHAPED) === 0)
      offset += sizeAt(view, offset);
    if (offset === bytes.length) return bytes;
    const list = new RecordList(new ArrayBuffer(bytes.length));
    list.append(view, 0, offset);
    for (let size = 0; offset < bytes.length; offset += size) {
      size = sizeAt(view, offset);
      this.add(list, source, offset, size);
    }
    return list.contents();
  }
}

function isSound(view: DataView, offset: number, room: number): boolean {
  if (room < Limit.MIN_RECORD_BYTES) return false;
  const flags = flagsAt(view, offset);
  return (
    (flags & Flag.KIND) !== 0 &&
    (flags & Flag.SHAPED) === 0 &&
    view.getUint8(offset + Field.KEY_TYPE) <= KeyType.ARRAY &&
    keyLengthAt(view, offset) <= Limit.KEY_BYTES &&
    valueLengthAt(view, offset) >>> 0 <= Limit.VALUE_BYTES &&
    sizeAt(view, offset) <= room &&
    spaceAt(view, offset) >= 0
  );
}

/** Calls `visit` for each record of a keyspace in a payload. Throws RIDDLE_CORRUPT, about `what`, at a bad one. */
export function forEachRecord(
  { bytes, view }: RecordSource,
  what: string,
  visit: (offset: number) => void,
): void {
  for (let offset = 0; offset < bytes.length; offset += sizeAt(view, offset)) {
    if (!isSound(view, offset, bytes.length - offset))
      throw damaged(what, 'holds a record that makes no sense');
    if (isReplicated(view, offset)) visit(offset);
  }
}
