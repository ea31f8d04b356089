// Runs the tests on each supported major version of Node. Arguments go to vitest.
import { spawnSync } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { fail, run, scratch } from './checkout.mjs';

const MAJORS = process.env.NODE_MAJORS?.split(',') ?? ['20', '22', '24'];

function install(major) {
  const folder = scratch();
  run('npm', ['install', '--prefix', folder, '--prefer-offline', '--loglevel=error', `node@${major}`]);
  const bin = join(folder, 'node_modules/node/bin');
  const version = spawnSync(join(bin, 'node'), ['--version'], { encoding: 'utf8' }).stdout?.trim();
  if (!version?.startsWith(`v${major}.`)) fail(`The npm package node@${major} gave no Node ${major}.`);
  return { bin, version };
}

const outcomes = MAJORS.map((major) => {
  const { bin, version } = install(major);
  console.error(`\nTesting on Node ${version}`);
  const { status } = spawnSync(
    join(bin, 'node'),
    ['node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2)],
    {
      stdio: 'inherit',
      // One build of RiddleDB's addon serves every Node. fs-ext loads only in the one that compiled it.
      env: { ...process.env, PATH: bin + delimiter + process.env.PATH, RIDDLE_FS_EXT_NODE: process.execPath },
    },
  );
  return { version, passed: status === 0 };
});

for (const { version, passed } of outcomes) console.log(`Node ${version}: ${passed ? 'passed' : 'FAILED'}`);
process.exitCode = outcomes.every(({ passed }) => passed) ? 0 : 1;
