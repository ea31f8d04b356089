// Makes collection and a join use their worker threads. The argument is an empty directory.
const assert = require('node:assert/strict');
const { join } = require('node:path');
const { open } = require('riddledb');
const { buildJoinIndex } = require('riddledb/join');
const { Piscina } = require(require.resolve('piscina', { paths: [require.resolve('riddledb')] }));

// A store does the work itself when a worker fails, so right answers alone would prove nothing.
const tasks = [];
const { run } = Piscina.prototype;
Piscina.prototype.run = function (...args) {
  tasks.push(run.apply(this, args));
  return tasks.at(-1);
};

async function assertWorkersRan(what) {
  assert.ok(tasks.length > 0, `${what} used no worker`);
  await Promise.all(tasks.splice(0));
}

async function main(directory) {
  const db = open(join(directory, 'store'), { encoding: 'binary' });
  for (let step = 0; step < 3000; step++) db.put(step % 1000, Buffer.alloc(4096, step));
  await db.compact();
  await assertWorkersRan('Collection');
  assert.deepEqual(db.get(7), Buffer.alloc(4096, 2007));
  await db.close();

  const keys = BigUint64Array.from({ length: 600_000 }, (_, row) => BigInt(row >> 1));
  const index = await buildJoinIndex(join(directory, 'index'), { keys }, { threads: 2 });
  await assertWorkersRan('The build');
  assert.equal(await index.count(keys, { threads: 2 }), 2 * keys.length);
  await assertWorkersRan('The probe');
  await index.close();
  console.log('ok');
}

main(process.argv[2]);
