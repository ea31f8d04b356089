import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import lz4js from 'lz4js';
import { expect, test } from 'vitest';
import { built, root, seeded } from '../support/stores';

const { addon } = built('native/addon');
const reference = built('native/lz4-reference');
const films = readFileSync(join(root, 'node_modules/vega-datasets/data/movies.json'));

/** Real text, noise, runs and short periods, in pieces of every length around the format's limits. */
function sample(random) {
  const pieces = Array.from({ length: 1 + random(5) }, () => {
    const length = 1 + random([20, 300, 3000, 70_000][random(random(30) === 0 ? 4 : 3)]);
    const start = random(films.length - length);
    const noise = Buffer.from(Array.from({ length: random(2) ? length : 1 + random(20) }, () => random(256)));
    return random(2) ? films.subarray(start, start + length) : Buffer.alloc(length, noise);
  });
  return Buffer.concat(random(4) ? pieces : [...pieces, pieces[0]]);
}

function compress(input, room = 2 * input.length + 16) {
  const out = Buffer.allocUnsafeSlow(room);
  return out.subarray(0, addon.compressLz4(input, 0, input.length, out, 0, room));
}

/** Input and output have allocations of their own, so that ASan sees any step outside either. */
function decompress(block, length) {
  const out = Buffer.allocUnsafeSlow(length);
  return addon.decompressLz4(new Uint8Array(block), 0, block.length, out, 0, length) ? out : undefined;
}

test('the kernel writes what the reference does, and lz4js and the kernel read each other', () => {
  const random = seeded(1);
  let [plainBytes, blockBytes] = [0, 0];
  for (let round = 0; round < 400; round++) {
    const input = sample(random);
    const block = compress(input);
    expect(block.equals(reference.compressBlock(input))).toBe(true);
    expect(decompress(block, input.length)?.equals(input)).toBe(true);
    const theirs = new Uint8Array(2 * input.length + 16);
    expect(lz4js.decompressBlock(block, theirs, 0, block.length, 0)).toBe(input.length);
    expect(input.equals(theirs.subarray(0, input.length))).toBe(true);
    const length = lz4js.compressBlock(input, theirs, 0, input.length, new Uint32Array(1 << 16));
    if (length > 0) expect(decompress(theirs.subarray(0, length), input.length)?.equals(input)).toBe(true);
    if (block.length > 1) expect(compress(input, 1 + random(block.length - 1)).length).toBe(0);
    [plainBytes, blockBytes] = [plainBytes + input.length, blockBytes + block.length];
  }
  expect(blockBytes).toBeLessThan(0.6 * plainBytes);
});

test('on damaged blocks the kernel agrees with the reference, and with lz4js where they are still sound', () => {
  const random = seeded(2);
  let sound = 0;
  const rounds = Number(process.env.RIDDLEDB_LZ4_ROUNDS ?? 4000);
  for (let round = 0; round < rounds; round++) {
    const input = sample(random).subarray(0, 1500);
    let block = compress(input);
    for (let flips = 1 + random(3); flips > 0; flips--)
      block[random(block.length)] = [0, 255, random(256)][random(3)];
    if (random(4) === 0) block = block.subarray(0, 1 + random(block.length));
    const length = random(4) ? input.length : 1 + random(2 * input.length);
    const [ours, expected] = [decompress(block, length), reference.decompressBlock(block, length)];
    expect(ours?.toString('latin1')).toBe(expected?.toString('latin1'));
    if (!ours) continue;
    const theirs = new Uint8Array(length);
    lz4js.decompressBlock(block, theirs, 0, block.length, 0);
    expect(ours.equals(theirs)).toBe(true);
    sound++;
  }
  expect(sound / rounds).toBeGreaterThan(0.05);
  expect(sound / rounds).toBeLessThan(0.8);
});

test('with a dictionary the kernels agree with the reference and with lz4js, on sound and on damaged blocks', () => {
  const random = seeded(3);
  let [withDictionary, alone, sound] = [0, 0, 0];
  const rounds = Number(process.env.RIDDLEDB_LZ4_ROUNDS ?? 1500);
  for (let round = 0; round < rounds; round++) {
    const dictionary = films.subarray(0, random(4097));
    const input = sample(random).subarray(0, 1 + random(600));
    const [at, room] = [dictionary.length, 2 * input.length + 16];
    const window = new Uint8Array(Buffer.concat([dictionary, input]));
    const out = Buffer.allocUnsafeSlow(room);
    const pack = (places) =>
      out.subarray(0, addon.compressLz4After(window, at, input.length, out, 0, room, places));
    const unpack = (block) => {
      const into = new Uint8Array(Buffer.concat([dictionary], window.length));
      const isSound = addon.decompressLz4After(
        new Uint8Array(block),
        0,
        block.length,
        into,
        at,
        input.length,
      );
      return isSound ? Buffer.from(into.subarray(at)).toString('latin1') : undefined;
    };
    const places = reference.placesOf(dictionary);
    expect(unpack(pack(places.map(() => (random(3) ? random(5000) : -random(5000)))))).toBe(
      input.toString('latin1'),
    );
    const block = pack(places);
    expect(block.equals(reference.compressBlock(input, dictionary))).toBe(true);
    const theirs = new Uint8Array(Buffer.concat([dictionary], window.length));
    lz4js.decompressBlock(block, theirs, 0, block.length, at);
    expect([input.equals(theirs.subarray(at)), unpack(block)]).toEqual([true, input.toString('latin1')]);
    [withDictionary, alone] = [withDictionary + block.length, alone + compress(input).length];

    block[random(block.length)] = [0, 255, random(256)][random(3)];
    const ours = unpack(block);
    expect(ours).toBe(reference.decompressBlock(block, input.length, dictionary)?.toString('latin1'));
    if (ours !== undefined) sound++;
  }
  expect([withDictionary < 0.85 * alone, sound > 0.05 * rounds, sound < 0.95 * rounds]).toEqual([
    true,
    true,
    true,
  ]);
});
