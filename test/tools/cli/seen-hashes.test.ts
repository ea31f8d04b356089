import { expect, test } from 'vitest';
import { built } from '../../support/stores';

const { SeenHashes } = built('tools/cli/importing/seen-hashes');
const { encodeKey } = built('log/key-codec');
const logKey = new (built('log/log-key').LogKey)();

test('every repeat is noticed as the table grows, and once it is full any key may be one', () => {
  const hashes = new SeenHashes(1 << 15);
  const suspects = (from, to) =>
    Array.from({ length: to - from }, (_, i) => from + i).filter((key) => {
      encodeKey(key, logKey);
      return hashes.mayRepeat(logKey);
    }).length;
  expect([suspects(0, 20_000), suspects(0, 20_000)]).toEqual([0, 20_000]);
  suspects(20_000, 25_000);
  expect([suspects(0, 100), suspects(30_000, 30_100)]).toEqual([100, 100]);
});
