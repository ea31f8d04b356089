// Compiles the addon into prebuilds/, for this machine or for the architecture given: x64 or arm64.
import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { buildAddonApart, fail } from './checkout.mjs';

const GNU_PREFIXES = { x64: 'x86_64-linux-gnu', arm64: 'aarch64-linux-gnu' };

const arch = process.argv[2] ?? process.arch;
if (!Object.hasOwn(GNU_PREFIXES, arch)) fail(`The architecture must be x64 or arm64, not ${arch}.`, 2);

const env = {};
let name = 'riddledb.napi.node';
if (process.platform === 'linux') {
  // The loader passes over a binary that is tagged with another C library.
  const libc = process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl';
  name = `riddledb.napi.${libc}.node`;
  env.LDFLAGS = `${process.env.LDFLAGS ?? ''} -s`;
  if (arch !== process.arch) env.CC = env.LINK = process.env.CC ?? `${GNU_PREFIXES[arch]}-gcc`;
}

const built = join(buildAddonApart({ arch, env }), 'build/Release/riddledb.node');
const folder = join('prebuilds', `${process.platform}-${arch}`);
mkdirSync(folder, { recursive: true });
copyFileSync(built, join(folder, name));
console.error(`Built ${join(folder, name)}`);
