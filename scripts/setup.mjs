// Brings a checkout to the point where it runs: packages, the addon, and the compiled source.
// Each step is skipped when it is already done. Arguments name development packages to compile as well.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { addonSources, isStale, root, run } from './checkout.mjs';

/** A package compiled for another major version of Node is there, but does not load. */
function loads(name) {
  const addon = join(root, 'node_modules', name, 'build/Release', `${name.replaceAll('-', '_')}.node`);
  return spawnSync(process.execPath, ['-e', 'require(process.argv[1])', addon]).status === 0;
}

if (isStale('node_modules/.package-lock.json', ['package-lock.json'])) run('npm', ['ci', '--ignore-scripts']);
if (isStale('build/Release/riddledb.node', addonSources)) run('npm', ['run', '-s', 'build:addon']);
for (const name of process.argv.slice(2)) if (!loads(name)) run('npm', ['rebuild', name]);
run('npm', ['run', '-s', 'build']);
