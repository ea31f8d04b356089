/** Cells that a spreadsheet would run. */

/** 1 for each byte that such a cell can start with, or that can stand unseen before its sign. */
const SUSPECT = new Uint8Array(256).fill(1, 0, 33);
for (const byte of [...Buffer.from('=+-@'), 0xc2, 0xe2, 0xe3, 0xef]) SUSPECT[byte] = 1;

/** A tab or CR, or a sign in its ASCII or full-width form after any blanks. */
const FORMULA = /^(?:[\t\r]|[\s\p{Cc}]*[=+\-@\uff1d\uff0b\uff0d\uff20])/u;
const NUMBER = /^ *[+-](?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?%?$/;

function isSignedDecimal(bytes: Buffer, start: number, end: number): boolean {
  if (bytes[start] !== 45 || end - start < 2) return false;
  let points = 0;
  for (let at = start + 1; at < end; at++) {
    if (bytes[at] === 46 && at > start + 1) points++;
    else if (bytes[at] < 48 || bytes[at] > 57) return false;
  }
  return points < 2;
}

/** Whether a spreadsheet might take this UTF-8 for a formula. A signed number is none. */
export function isFormula(bytes: Buffer, start: number, end: number): boolean {
  if (start === end || SUSPECT[bytes[start]] === 0 || isSignedDecimal(bytes, start, end)) return false;
  const text = bytes.toString('utf8', start, end);
  return FORMULA.test(text) && !NUMBER.test(text);
}
