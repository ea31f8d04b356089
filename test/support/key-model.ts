import fc from 'fast-check';

/** Keys and their order, stated without the engine's encoding. */

const unit = fc.constantFrom('a', 'b', '\0', 'é', '\uffff', '\ufffd', '😀', '\ud800', '\udc00');
const text = fc.oneof(
  fc.string({ unit, maxLength: 4 }),
  fc.string({ unit: 'binary', maxLength: 90, size: 'max' }),
);
const number = fc
  .oneof(fc.integer({ min: -3, max: 3 }), fc.double({ noNaN: true }))
  .map((value) => value + 0);

export const anyKey = fc.oneof(
  text,
  number,
  fc.array(fc.constantFrom(0, 1, 97, 255), { maxLength: 5 }).map((bytes) => Buffer.from(bytes)),
  fc.array(fc.oneof(text, number), { maxLength: 3 }),
);

const rank = (key) =>
  typeof key === 'number' ? 0 : typeof key === 'string' ? 1 : Array.isArray(key) ? 3 : 2;

/** UTF-8 sorts as code points do. */
const partsOf = (key) => (typeof key === 'string' ? [...key].map((point) => point.codePointAt(0)) : [...key]);

export function compareKeys(a, b) {
  if (rank(a) !== rank(b)) return rank(a) - rank(b);
  if (typeof a === 'number') return a < b ? -1 : Number(a > b);
  const [left, right] = [partsOf(a), partsOf(b)];
  for (let i = 0; i < left.length && i < right.length; i++) {
    const difference = compareKeys(left[i], right[i]);
    if (difference !== 0) return difference;
  }
  return left.length - right.length;
}

export function hasPrefix(key, prefix) {
  if (rank(key) !== rank(prefix)) return false;
  const whole = partsOf(key);
  return partsOf(prefix).every((part, i) => whole[i] === part);
}

/** A text that is equal for equal keys only. */
export const idOf = (key) =>
  `${rank(key)}${JSON.stringify(rank(key) === 1 ? key : [key].flat().map((part) => (typeof part === 'number' ? `n${part}` : part)))}`;
