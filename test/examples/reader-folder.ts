import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { ClassicLevel } from 'classic-level';
import { transform } from 'esbuild';
import { open as openLmdb } from 'lmdb';
import { root } from '../support/stores';

const installed = (name) => join(root, 'node_modules', name);
const text = (content) => (path) => writeFileSync(path, content);
const copyOf = (source) => (path) => copyFileSync(source, path);

/** What the manual takes its reader to have. Each is made only for a page that names it. */
const BELONGINGS = {
  'airports.csv': copyOf(installed('vega-datasets/data/airports.csv')),
  'orders.csv': text('order,customer_id\n1,7\n2,8\n'),
  'customers.csv': text('id,name\n7,Ada\n'),
  'logo.png': text(Buffer.from([0x89, 0x50, 0x4e, 0x47])),
  'app.js': text("require('riddledb').open('./data').put('ada', 1815);"),
  'copy-from-level.mjs': copyOf(join(root, 'examples/copy-from-level.mjs')),
  'copy-from-lmdb.mjs': copyOf(join(root, 'examples/copy-from-lmdb.mjs')),
  async './db'(path) {
    const db = new ClassicLevel(path);
    await db.put('ada', '1815');
    await db.close();
  },
  async './lmdb'(path) {
    const db = openLmdb({ path });
    for (const name of ['users', 'sessions']) db.openDB({ name }).putSync('ada', 1815);
    await db.close();
  },
};

/** Makes `folder` an app that has RiddleDB installed, and whatever else `code` names. */
export async function furnish(folder, code) {
  const modules = join(folder, 'node_modules');
  mkdirSync(join(modules, '.bin'), { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{}');
  symlinkSync(root, join(modules, 'riddledb'));
  for (const name of [
    'keyv',
    'unstorage',
    'zod',
    'piscina',
    'lmdb',
    'classic-level',
    '@nats-io',
    '.bin/esbuild',
  ])
    symlinkSync(installed(name), join(modules, name));
  const command = '#!/bin/sh\nexec node "$(dirname "$0")/../riddledb/dist/bundle/tools.cli.main.js" "$@"\n';
  writeFileSync(join(modules, '.bin/riddledb'), command, { mode: 0o755 });
  for (const [name, make] of Object.entries(BELONGINGS))
    if (code.includes(name)) await make(join(folder, name));
}

async function commandFor(folder, { language, code, line }) {
  if (language === 'sh') {
    const script = process.allowedNodeEnvironmentFlags.has('--permission')
      ? code
      : code.replace('node --permission', 'node --experimental-permission');
    // The real npx would go to the registry for a command that is missing.
    return ['bash', ['-euo', 'pipefail', '-c', `npx() { "$@"; }\n${script}`]];
  }
  const file = join(folder, `line-${line}.${code.includes('require(') ? 'cjs' : 'mjs'}`);
  writeFileSync(file, language === 'ts' ? (await transform(code, { loader: 'ts' })).code : code);
  return [process.execPath, [file]];
}

/** Rejects if the block fails, or does not print what its `=>` comments say, in order. */
export async function runBlock(folder, block, moreEnv = {}) {
  const PATH = [join(folder, 'node_modules/.bin'), dirname(process.execPath), process.env.PATH].join(
    delimiter,
  );
  const [command, args] = await commandFor(folder, block);
  // A reader has none of the checks that the tests switch on.
  const env = { ...process.env, PATH, FORCE_COLOR: '0', RIDDLEDB_CHECKS: undefined, ...moreEnv };
  const { stdout } = await promisify(execFile)(command, args, { cwd: folder, env, timeout: 120_000 });
  let from = 0;
  for (const [, expected] of block.code.matchAll(/(?:\/\/|#) => (.*)$/gm)) {
    const at = stdout.indexOf(expected, from);
    if (at < 0) throw new Error(`The block at line ${block.line} did not print "${expected}":\n${stdout}`);
    from = at + expected.length;
  }
}
