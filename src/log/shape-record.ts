import { KeyType, type LogKey } from './log-key';
import { Flag, type RecordSource, recordBytes, valueLengthAt, valueOffsetAt } from './record';

/** What the values of a keyspace are compressed with. `text` is in base64. */
export interface DictionaryEntry {
  readonly keyspace: string | null;
  readonly text: string;
}

export const MAX_DICTIONARY_BYTES = 4096;

/** The field names of objects, and dictionaries, by the id that a value gives. Ids are never changed or reused. */
export type ShapeList = readonly (readonly string[] | DictionaryEntry)[];

/** An id is one byte. */
export const MAX_SHAPES = 256;

/**
 * The manifest has a store's shapes, and so has each segment that uses any, in a PUT of a space that is never
 * defined. So no index holds that record. A segment's last one has all that the earlier ones have.
 */
export const SHAPES_SPACE = 0x7fffffff;
export const SHAPES_FLAGS: number = Flag.PUT | Flag.SPACE;

/** Spaces after the JSON make the record of a longer list longer, however its padding falls. */
export function encodeShapes(shapes: ShapeList): Buffer {
  return Buffer.from(JSON.stringify(shapes) + ' '.repeat(8 * shapes.length));
}

export function shapeRecordBytes(value: Uint8Array): number {
  return recordBytes(SHAPES_FLAGS, 0, value.length);
}

export function loadShapesKey(key: LogKey): void {
  key.finish(KeyType.NONE, 0);
  key.space = SHAPES_SPACE;
}

/** The JSON of a checked record of shapes. */
export function shapesJsonAt({ bytes, view }: RecordSource, offset: number): string {
  const start = valueOffsetAt(view, offset);
  return bytes.toString('utf8', start, start + valueLengthAt(view, offset));
}
