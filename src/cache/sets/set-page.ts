import { KeyLayout, type LogKey } from '../../log/log-key';
import {
  copyBytes,
  expiryAt,
  Field,
  keyLengthAt,
  type RecordSource,
  valueLengthAt,
  valueOffsetAt,
} from '../../log/record';
import type { Found } from '../layout';

/**
 * A set is one page. Integers are little-endian, and offsets count from the page's start.
 *
 *   0     4       6      8
 *   | crc | count | used | a cell for each object | the objects |
 *
 *   cell:    | tag (12 bits), 0, score (3 bits) | where its object ends |
 *   object:  | key length (12 bits), key type (3 bits), expires (1 bit) | key | expiry? | value |
 *
 * The checksum covers the bytes from 4 to `used`. Objects lie in order of falling score. A key type of 0 marks
 * one that was removed. A page whose first eight bytes are zero is empty.
 */
export const enum SetPage {
  CRC = 0,
  COUNT = 4,
  USED = 6,
  CELLS = 8,
  CELL_BYTES = 4,
  /** A cell and the head of its object. */
  OVERHEAD_BYTES = 6,
  /** The most that a key and a value may take. */
  ENTRY_BYTES = 2048,
}

/** RRIP's predictions of when an object is next used. */
export const enum Score {
  NEAR = 0,
  LONG = 6,
  FAR = 7,
}

const enum Head {
  BYTES = 2,
  EXPIRES = 1,
  TYPE_SHIFT = 1,
  TYPE_MASK = 7 << 1,
  LENGTH_SHIFT = 4,
  EXPIRY_BYTES = 8,
}

/** Twelve bits of a key's hash that do not pick its set. */
export function tagOf(key: LogKey): number {
  return key.lo >>> 20;
}

export function countIn(view: DataView, page: number): number {
  return view.getUint16(page + SetPage.COUNT, true);
}

export function tagIn(view: DataView, page: number, position: number): number {
  return view.getUint16(page + SetPage.CELLS + position * SetPage.CELL_BYTES, true) >> 4;
}

export function scoreIn(view: DataView, page: number, position: number): number {
  return view.getUint8(page + SetPage.CELLS + position * SetPage.CELL_BYTES) & Score.FAR;
}

/** Where an object ends, in the page's source. */
export function endIn(view: DataView, page: number, position: number): number {
  return page + view.getUint16(page + SetPage.CELLS + position * SetPage.CELL_BYTES + 2, true);
}

export function startIn(view: DataView, page: number, position: number): number {
  if (position > 0) return endIn(view, page, position - 1);
  return page + SetPage.CELLS + countIn(view, page) * SetPage.CELL_BYTES;
}

export function writeCell(view: DataView, position: number, tag: number, score: number, end: number): void {
  view.setInt32(SetPage.CELLS + position * SetPage.CELL_BYTES, (tag << 4) | score | (end << 16), true);
}

export function isRemoved(view: DataView, object: number): boolean {
  return (view.getUint8(object) & Head.TYPE_MASK) === 0;
}

export function markRemoved(view: DataView, object: number): void {
  view.setUint8(object, view.getUint8(object) & ~Head.TYPE_MASK);
}

function keyEnd(view: DataView, object: number): number {
  return object + Head.BYTES + (view.getUint16(object, true) >> Head.LENGTH_SHIFT);
}

/** 0 for an object that never expires. */
export function expiryOf(view: DataView, object: number): number {
  return view.getUint8(object) & Head.EXPIRES ? view.getFloat64(keyEnd(view, object), true) : 0;
}

export function hasKey({ bytes, view }: RecordSource, object: number, key: LogKey): boolean {
  const head = (key.length << Head.LENGTH_SHIFT) | (key.type << Head.TYPE_SHIFT);
  if ((view.getUint16(object, true) & ~Head.EXPIRES) !== head) return false;
  for (let i = 0; i < key.length; i++) {
    if (bytes[object + Head.BYTES + i] !== key.bytes[KeyLayout.BODY + i]) return false;
  }
  return true;
}

export function loadKey(source: RecordSource, object: number, key: LogKey): void {
  const head = source.view.getUint16(object, true);
  const length = head >> Head.LENGTH_SHIFT;
  copyBytes(source, object + Head.BYTES, key, KeyLayout.BODY, length);
  key.finish((head & Head.TYPE_MASK) >> Head.TYPE_SHIFT, length);
}

export function pointAtValue(source: RecordSource, object: number, end: number, found: Found): void {
  found.source = source;
  found.expiresAt = expiryOf(source.view, object);
  found.start = keyEnd(source.view, object) + (found.expiresAt === 0 ? 0 : Head.EXPIRY_BYTES);
  found.length = end - found.start;
}

/** The size of the object that a record of the log becomes. */
export function objectBytesOf(view: DataView, record: number): number {
  const expiryBytes = expiryAt(view, record) === 0 ? 0 : Head.EXPIRY_BYTES;
  return Head.BYTES + keyLengthAt(view, record) + expiryBytes + valueLengthAt(view, record);
}

/** Writes a record of the log as an object. */
export function writeObject(
  source: RecordSource,
  record: number,
  target: RecordSource,
  object: number,
): void {
  const { view } = source;
  const keyLength = keyLengthAt(view, record);
  const type = view.getUint8(record + Field.KEY_TYPE);
  const expires = expiryAt(view, record) === 0 ? 0 : Head.EXPIRES;
  target.view.setUint16(object, (keyLength << Head.LENGTH_SHIFT) | (type << Head.TYPE_SHIFT) | expires, true);
  // In a cache's records nothing but the expiry lies between the key and the value.
  const length = valueOffsetAt(view, record) + valueLengthAt(view, record) - (record + Field.KEY);
  copyBytes(source, record + Field.KEY, target, object + Head.BYTES, length);
}
