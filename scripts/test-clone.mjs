// Checks the two ways to start from git, with what is committed. Both install the development packages,
// which may mean compiling SQLite, so this is not part of `npm test`.
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { root, run, scratch } from './checkout.mjs';

const clone = scratch();
run('git', ['clone', '--quiet', root, clone]);
run('npm', ['ci', '--prefer-offline'], { cwd: clone });
run(process.execPath, ['test/package/app/workers.cjs', scratch()], { cwd: clone });
console.log('A fresh clone works after npm ci.');

const app = scratch();
writeFileSync(join(app, 'package.json'), '{ "private": true }');
run('npm', ['install', '--prefer-offline', `git+${pathToFileURL(clone)}`], { cwd: app });
copyFileSync('test/package/app/workers.cjs', join(app, 'workers.cjs'));
run(process.execPath, ['workers.cjs', scratch()], { cwd: app });
console.log('An install from a git URL works.');
