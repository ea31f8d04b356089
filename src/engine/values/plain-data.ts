/**
 * Plain data is what most values are: objects, arrays, strings, numbers, booleans, null, undefined and dates, up
 * to a modest size. It is written and read here, as ordinary MessagePack, in under half of msgpackr's time.
 */
export const enum Plain {
  BYTES = 16 * 1024,
  DEPTH = 32,
}

/** MessagePack's first bytes. Those that end in `_0` have a small count, or a number, added to them. */
export const enum Token {
  MAP_0 = 0x80,
  ARRAY_0 = 0x90,
  STRING_0 = 0xa0,
  NULL = 0xc0,
  FALSE = 0xc2,
  TRUE = 0xc3,
  FLOAT64 = 0xcb,
  UINT8 = 0xcc,
  UINT16 = 0xcd,
  UINT32 = 0xce,
  INT8 = 0xd0,
  INT16 = 0xd1,
  INT32 = 0xd2,
  /** With the type 0 and a zero byte, msgpackr's `undefined`. */
  EXTENSION_1 = 0xd4,
  EXTENSION_4 = 0xd6,
  EXTENSION_8 = 0xd7,
  STRING8 = 0xd9,
  STRING16 = 0xda,
  ARRAY16 = 0xdc,
  MAP16 = 0xde,
  NEGATIVE_0 = 0xe0,
  /** The extension type of a time: 32 bits of seconds, or 30 of nanoseconds and 34 of seconds. */
  TIMESTAMP = 0xff,
}
