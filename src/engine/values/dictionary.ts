import { Flag, heapSource, type RecordSource } from '../../log/record';
import { addon } from '../../native/addon';
import { placesOf } from '../../native/lz4-reference';

/**
 * A value that was compressed with a dictionary is an LZ4 block whose matches may reach back into it. The mark tells
 * whether the plain bytes are shaped, since the record's flag is set either way. No DEFLATE starts with either.
 *
 *   0      1    2                 4
 *   | mark | id | length of plain | block |
 */
const enum Header {
  MARK = 0x0f,
  SHAPED_MARK = 0x17,
  ID = 1,
  LENGTH = 2,
  BYTES = 4,
}

/** A longer value has enough repeats of its own. */
export const LARGEST_WITH_DICTIONARY = 8 * 1024;

/** The id of the dictionary that a compressed value needs, if any. */
export function dictionaryIdAt({ bytes }: RecordSource, start: number, length: number): number | undefined {
  const needsOne =
    length > Header.BYTES && (bytes[start] === Header.MARK || bytes[start] === Header.SHAPED_MARK);
  return needsOne ? bytes[start + Header.ID] : undefined;
}

/** Whether a compressed value has `Flag.SHAPED` for its dictionary alone. */
export function hasOnlyDictionary({ bytes }: RecordSource, start: number): boolean {
  return bytes[start] === Header.MARK;
}

let packed: RecordSource | undefined;

/** Text that many values of a keyspace have in common. */
export class Dictionary {
  /** Each has the text, and then room for a value. One that was just read may be on its way to being written. */
  private writing: { window: Buffer; places: Int32Array } | undefined = undefined;
  private reading: RecordSource | undefined = undefined;

  constructor(
    private readonly id: number,
    private readonly text: Buffer,
  ) {}

  private newWindow(): RecordSource {
    const window = heapSource(this.text.length + LARGEST_WITH_DICTIONARY);
    window.bytes.set(this.text);
    return window;
  }

  /** As `compress`, for a value of at most `LARGEST_WITH_DICTIONARY` bytes with these flags of its form. */
  compress(bytes: Uint8Array, formFlags: number): Uint8Array | undefined {
    const { length } = bytes;
    this.writing ??= { window: this.newWindow().bytes, places: placesOf(this.text) };
    packed ??= heapSource(LARGEST_WITH_DICTIONARY);
    const { window, places } = this.writing;
    const start = this.text.length;
    window.set(bytes, start);
    const room = length - Header.BYTES - 8;
    const blockBytes = addon.compressLz4After(
      window,
      start,
      length,
      packed.bytes,
      Header.BYTES,
      room,
      places,
    );
    if (blockBytes === 0) return undefined;
    packed.bytes[0] = formFlags & Flag.SHAPED ? Header.SHAPED_MARK : Header.MARK;
    packed.bytes[Header.ID] = this.id;
    packed.view.setUint16(Header.LENGTH, length, true);
    return new Uint8Array(packed.view.buffer, 0, Header.BYTES + blockBytes);
  }

  /** As `decompress`. */
  decompress<T>(
    { bytes, view }: RecordSource,
    start: number,
    length: number,
    decode: (from: RecordSource, start: number, length: number) => T,
  ): T {
    const plainBytes = view.getUint16(start + Header.LENGTH, true);
    if (plainBytes < 1 || plainBytes > LARGEST_WITH_DICTIONARY) throw new Error('its length cannot be right');
    this.reading ??= this.newWindow();
    const { reading } = this;
    const at = this.text.length;
    if (
      !addon.decompressLz4After(
        bytes,
        start + Header.BYTES,
        length - Header.BYTES,
        reading.bytes,
        at,
        plainBytes,
      )
    )
      throw new Error('its LZ4 block is not sound');
    return decode(reading, at, plainBytes);
  }
}
