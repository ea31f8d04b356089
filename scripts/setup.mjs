// Brings a checkout to the point where it runs: packages, the addon, and the compiled source.
// Each step is skipped when it is already done. Arguments name development packages to compile as well.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(dirname(dirname(fileURLToPath(import.meta.url))));

function run(command, ...args) {
  // Standard output is kept for the results of whatever command needed the set-up.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (status !== 0) {
    console.error(`Set-up failed at: ${command} ${args.join(' ')}`);
    process.exit(status ?? 1);
  }
}

function isStale(product, sources) {
  return (
    !existsSync(product) || sources.some((source) => statSync(source).mtimeMs > statSync(product).mtimeMs)
  );
}

if (isStale('node_modules/.package-lock.json', ['package-lock.json'])) run('npm', 'ci', '--ignore-scripts');

const native = readdirSync('src/media/native').map((name) => join('src/media/native', name));
if (isStale('build/Release/riddledb.node', ['binding.gyp', ...native]))
  run('npm', 'run', '-s', 'build:addon');

for (const name of process.argv.slice(2)) {
  const built = join('node_modules', name, 'build/Release');
  if (!existsSync(built) || !readdirSync(built).some((file) => file.endsWith('.node')))
    run('npm', 'rebuild', name);
}

run('npm', 'run', '-s', 'build');
