// Runs before `npm pack`: adds this machine's addon, and keeps leftovers of older source out of the tarball.
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { addonSources, isStale, run } from './checkout.mjs';

const filesUnder = (folder) => (existsSync(folder) ? readdirSync(folder, { recursive: true }) : []);

if (!existsSync('node_modules')) run('npm', ['ci', '--ignore-scripts', '--no-dry-run']);

for (const file of filesUnder('dist')) {
  const source = file.replace(/\.(?:d\.([cm]?)ts|([cm]?)js)$/, '.$1$2ts');
  if (source !== file && !existsSync(join('src', source))) rmSync(join('dist', file));
}

for (const file of filesUnder('prebuilds').map((name) => join('prebuilds', name))) {
  if (!file.endsWith('.node') || !isStale(file, addonSources)) continue;
  console.error(`Removing ${file}, which is older than the addon's source.`);
  rmSync(file);
}

run(process.execPath, ['scripts/prebuild.mjs']);
