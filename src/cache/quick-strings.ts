import type { Encoding } from '../engine/values/encodings';

/** MessagePack's marks for a string whose length takes one, two or four bytes. */
const enum Mark {
  STRING_8 = 0xd9,
  STRING_32 = 0xdb,
}

/** MessagePack that reads a string, which most cached values are, without a copy and a call of the decoder. */
export function withQuickStrings(msgpack: Encoding): Encoding {
  return {
    encode: msgpack.encode,
    decode(source, start, length) {
      const mark = source.bytes[start];
      if (mark >= Mark.STRING_8 && mark <= Mark.STRING_32) {
        const text = source.bytes.toString(
          undefined,
          start + 1 + (1 << (mark - Mark.STRING_8)),
          start + length,
        );
        // What is not plain UTF-8, such as a lone surrogate, is for the decoder to read its own way.
        if (!text.includes('\ufffd')) return text;
      }
      return msgpack.decode(source, start, length);
    },
  };
}
