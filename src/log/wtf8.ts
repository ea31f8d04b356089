/**
 * UTF-8, extended to the lone surrogates that a JavaScript string may hold (WTF-8). Node's own encoder turns
 * them all into U+FFFD, which would make different strings one.
 */

const LONE_SURROGATE = /(\p{Surrogate})/u;

/** Writes `text` at `at` and returns where it ends. It takes `Buffer.byteLength(text)` bytes. */
export function writeText(text: string, target: Buffer, at: number): number {
  if (text.isWellFormed()) return at + target.write(text, at);
  let end = at;
  for (const part of text.split(LONE_SURROGATE)) {
    if (part.isWellFormed()) {
      end += target.write(part, end);
      continue;
    }
    const unit = part.charCodeAt(0);
    target[end++] = 0xed;
    target[end++] = 0x80 | ((unit >> 6) & 0x3f);
    target[end++] = 0x80 | (unit & 0x3f);
  }
  return end;
}

export function encodeText(text: string): Buffer {
  if (text.isWellFormed()) return Buffer.from(text);
  const bytes = Buffer.allocUnsafe(Buffer.byteLength(text));
  writeText(text, bytes, 0);
  return bytes;
}

export function readText(source: Buffer, start: number, end: number): string {
  const plain = source.toString(undefined, start, end);
  if (!plain.includes('\ufffd')) return plain;
  let text = '';
  let from = start;
  for (let at = start; at + 2 < end; at++) {
    if (source[at] !== 0xed || (source[at + 1] & 0xe0) !== 0xa0) continue;
    const unit = 0xd000 | ((source[at + 1] & 0x3f) << 6) | (source[at + 2] & 0x3f);
    text += source.toString(undefined, from, at) + String.fromCharCode(unit);
    from = at + 3;
  }
  return text + source.toString(undefined, from, end);
}

/** Longer strings are faster through Node's coder than through a loop. */
export const enum Ascii {
  LONGEST = 64,
}

/**
 * Writes a short string if it is all ASCII, and returns whether it was. It stores whole words, so that they can be
 * read back without a stall, and so needs up to four bytes beyond the text.
 */
export function writeAscii(text: string, view: DataView, at: number): boolean {
  const length = text.length;
  if (length > Ascii.LONGEST) return false;
  let seen = 0;
  let i = 0;
  for (; i + 4 <= length; i += 4) {
    const a = text.charCodeAt(i);
    const b = text.charCodeAt(i + 1);
    const c = text.charCodeAt(i + 2);
    const d = text.charCodeAt(i + 3);
    seen |= a | b | c | d;
    view.setInt32(at + i, a | (b << 8) | (c << 16) | (d << 24), true);
  }
  let last = 0;
  for (; i < length; i++) {
    const unit = text.charCodeAt(i);
    seen |= unit;
    last |= unit << ((i & 3) << 3);
  }
  view.setInt32(at + (length & ~3), last, true);
  return seen < 0x80;
}
