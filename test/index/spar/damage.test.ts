import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { buildJoinIndex, type JoinKeys, openJoinIndex, type RiddleError } from '../../../src/join';
import { sealEnvelope } from '../../../src/media/envelope';
import { folder, JoinModel, joinToText, KEY_TYPES, keysOf, sameMatches } from '../../join/support';

async function built(keys: JoinKeys): Promise<[path: string, files: string[]]> {
  const path = folder()('index');
  await (await buildJoinIndex(path, { keys })).close();
  return [path, readdirSync(path).map((name) => join(path, name))];
}

async function probe(path: string, keys: JoinKeys) {
  await using index = await openJoinIndex(path);
  return await index.probe(keys);
}

describe.each(KEY_TYPES)('%s keys', (type) => {
  const keys = keysOf(type, 12, (row) => row % 9);
  const expected = new JoinModel().insert(keys).probe(keys);

  test('a changed byte anywhere gives an error or the right answer', async () => {
    const [path, files] = await built(keys);
    let detected = 0;
    for (const file of files) {
      const whole = readFileSync(file);
      for (let offset = 0; offset < whole.length; offset++) {
        whole[offset] ^= 1 << (offset % 8);
        writeFileSync(file, whole, { flag: 'r+' });
        whole[offset] ^= 1 << (offset % 8);
        const result = await probe(path, keys).catch((error: RiddleError) => error);
        if (result instanceof Error) {
          expect(result).toMatchObject({ code: 'RIDDLE_CORRUPT', message: expect.stringContaining(file) });
          detected++;
        } else expect(sameMatches(result, expected)).toBe(true);
      }
      writeFileSync(file, whole);
    }
    expect(detected).toBeGreaterThan(12 * 16);
  });

  test('a file that is cut short, missing or from another index is reported', async () => {
    const [path, files] = await built(keys);
    const [, others] = await built(keysOf(type, 12, (row) => row + 1));
    for (const [place, file] of files.entries()) {
      const whole = readFileSync(file);
      for (const bytes of [
        whole.subarray(0, 0),
        whole.subarray(0, 30),
        whole.subarray(0, -1),
        readFileSync(others[place]),
      ]) {
        writeFileSync(file, bytes);
        await expect(probe(path, keys)).rejects.toMatchObject({ code: 'RIDDLE_CORRUPT' });
      }
      rmSync(file);
      await expect(probe(path, keys)).rejects.toThrow(/is missing|no join index/);
      writeFileSync(file, whole);
    }
  });

  test('verify and merge find damage that no probe has reached', async () => {
    const [path, files] = await built(keysOf(type, 40_000, (row) => row));
    const table = files.find((file) => file.endsWith('.table')) as string;
    const bytes = readFileSync(table);
    bytes[bytes.length - 100] ^= 1;
    writeFileSync(table, bytes);
    const index = await openJoinIndex(path);
    await expect(index.verify()).rejects.toMatchObject({ code: 'RIDDLE_CORRUPT' });
    index.insert(keys);
    await expect(index.close()).rejects.toMatchObject({ code: 'RIDDLE_CORRUPT' });
  });
});

test('an index in a newer format is neither read nor replaced', async () => {
  const [path] = await built(['a']);
  const manifest = readFileSync(join(path, 'spar.index'));
  sealEnvelope(manifest, { kind: 'JM', version: 2 }, manifest.length - 24);
  writeFileSync(join(path, 'spar.index'), manifest);
  await expect(openJoinIndex(path)).rejects.toMatchObject({ code: 'RIDDLE_NEWER_FORMAT' });
  await expect(buildJoinIndex(path, { keys: ['b'] })).rejects.toMatchObject({ code: 'RIDDLE_NEWER_FORMAT' });
});

describe('indexes written in format version 1', () => {
  const fixtures = join(__dirname, '../../fixtures/spar-v1');

  test.each(KEY_TYPES)('one of %s keys still answers', async (type) => {
    // The strings have every length from 0 to 39, to pin each path of the hash.
    const keys =
      type === 'text'
        ? Array.from({ length: 40 }, (_, row) => 'abcdefghij'.repeat(4).slice(0, row))
        : keysOf(type, 40, (row) => row % 30);
    expect(await probe(join(fixtures, type), keys)).toEqual(new JoinModel().insert(keys).probe(keys));
  });

  test('one of a file is still reused', async () => {
    const at = folder({ 'table.csv': 'a,b,c\n1,2,x\n3,4,"y,z"\n' });
    cpSync(join(fixtures, 'file'), at('index'), { recursive: true });
    const result = await joinToText(at('table.csv'), at('table.csv'), { on: 'a,b', index: at('index') });
    expect(result).toMatchObject({ index: 'reused', text: 'a,b,c,c_right\n1,2,x,x\n3,4,"y,z","y,z"\n' });
  });
});
