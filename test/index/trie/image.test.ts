import { describe, expect, test } from 'vitest';
import { hasCode } from '../../../src/errors/riddle-error';
import { describeMemoryIndex, restoreMemoryIndex } from '../../../src/index/memory-index';
import { IS_LONG } from '../../support/length';
import { goodHash, type Hash, Model, randomBelow } from './model';

/** Keys 0 to 4 collide in full, so that the image has a stash. */
const collidingHash: Hash = (key) => goodHash(Math.max(key, 4));

const CHANGES: Record<string, (model: Model) => void> = {
  'lookups refresh reserve bits': (model) => {
    for (const key of model.expected.keys()) model.get(key);
  },
  'keys move and groups split': (model) => model.fill(0, 80_000),
  'keys go and groups merge, then split again': (model) => {
    for (let key = 0; key < 49_000; key++) model.delete(key);
    model.fill(100_000, 120_000);
  },
  'payloads widen': (model) => {
    model.nextAddress = 2 ** 43;
    model.fill(0, 100);
  },
};

describe.each(['sphinx', 'dht'] as const)('an image of %s', (name) => {
  test.each(Object.keys(CHANGES))('holds the entries of its start while %s', (change) => {
    const model = new Model(name, collidingHash).fill(0, 50_000);
    const atStart = new Map(model.expected);
    const image = model.index.startImage();
    const bytes = new Uint8Array(image.byteLength).fill(0xaa);
    image.attach(bytes);
    expect(image.step()).toBe(false);
    CHANGES[change](model);
    while (!image.step());
    const restored = restoreMemoryIndex(name, model, bytes);
    bytes.fill(0);
    expect(model.differences(restored, atStart)).toEqual([]);
    expect([...atStart].filter(([key, address]) => model.get(key, restored) !== address)).toEqual([]);
  });

  test('is left alone once it is cancelled', () => {
    const model = new Model(name).fill(0, 5000);
    const image = model.index.startImage();
    const bytes = new Uint8Array(image.byteLength);
    image.attach(bytes);
    image.cancel();
    bytes.fill(0);
    model.fill(0, 10_000);
    expect(image.step()).toBe(false);
    expect(bytes.some((byte) => byte !== 0)).toBe(false);
  });

  test('is refused if it is cut short, too long, of a later layout or of the other index', () => {
    const model = new Model(name).fill(0, 100);
    const image = model.image();
    const other = new Model(name === 'dht' ? 'sphinx' : 'dht').image();
    const longer = Buffer.concat([image, Buffer.alloc(8)]);
    for (const bytes of [
      image.subarray(0, 0),
      image.subarray(0, -4),
      longer,
      image.with(0, 2),
      image.with(0, 3),
      other,
    ]) {
      expect(() => restoreMemoryIndex(name, model, bytes)).toThrow(
        expect.objectContaining({ code: 'RIDDLE_CORRUPT' }),
      );
    }
  });

  test('with changed bytes is refused, or gives an index that stays sound under use', () => {
    const model = new Model(name, collidingHash).fill(0, name === 'dht' ? 7900 : 8500);
    const image = model.image();
    const random = randomBelow(9);
    let [refused, used] = [0, 0];
    for (let round = 0; round < (IS_LONG ? 3000 : 1200); round++) {
      const bytes = image.slice();
      // The header, the first trie stores and the tail get more than their share.
      const at = [random(16), random(2500), bytes.length - 1 - random(80), random(bytes.length)][round % 4];
      const kind = random(3);
      if (kind === 0) bytes[at] ^= 1 << random(8);
      // A rotation keeps the number of ones, which rank and select rely on.
      else if (kind === 1) bytes[at] = (bytes[at] << 1) | (bytes[at] >> 7);
      else bytes.fill([0, 255, random(256)][random(3)], at, at + 1 + random(200));
      try {
        model.index = restoreMemoryIndex(name, model, bytes);
      } catch (error) {
        if (!hasCode(error, 'RIDDLE_CORRUPT')) throw error;
        refused++;
        continue;
      }
      if (round % 25 > 0) continue;
      used++;
      for (let key = 0; key < 9500; key += key < 8500 ? 4 : 1) model.put(key);
      expect(describeMemoryIndex(model.index).groups).toBeLessThanOrEqual(4);
      model.reopen();
      for (let key = 0; key < 9500; key++) if (key % 16 > 0) model.delete(key);
      model.reopen();
    }
    expect(refused).toBeGreaterThan(400);
    expect(used).toBeGreaterThan(7);
  });
});
