/** Commit `n` of an endless, known sequence: a list of [key, value], where no value means a delete. */
exports.commitAt = (n, keys) => {
  const keyAt = (i) => (Math.imul(n + i, 0x9e3779b1) >>> 8) % keys;
  const value = `${n}:`.padEnd(40 + (n % 400), 'x');
  if (n % 5 === 0) return [[keyAt(0), value], [keyAt(7)], [keyAt(13), value]];
  return n % 7 === 0 ? [[keyAt(0)]] : [[keyAt(0), value]];
};
