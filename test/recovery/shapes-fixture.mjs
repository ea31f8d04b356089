// A store with shapes and dictionaries, killed just after its log moved on to the spare segment. Run it to write the fixture.
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';

const STATES = [
  'waiting for the warehouse to confirm the order',
  'on its way, by road and then by sea, to the port',
];

export const orderNumbered = (id) => ({
  id,
  price: id / 100,
  state: STATES[id % 2],
  to: { note: STATES[id % 3] ?? null },
});

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const require = createRequire(import.meta.url);
  const { readManifest } = require('../../dist/recovery/manifest');
  const medium = new (require('../../dist/media/simulated').SimulatedMedium)({ seed: 1 });
  const db = require('../../dist/engine').open('/store', { medium, compression: true, segmentBytes: 65_536 });
  const json = db.keyspace('json', { encoding: 'json', compression: true });
  const directory = medium.directory('/store', false);
  for (let id = 0; id < 900 || !readManifest(directory).isAhead; id++)
    db.transaction(() => [db.put(id, orderNumbered(id)), json.put(id, orderNumbered(id))]);
  const files = {};
  for (const name of directory.list()) {
    const { bytes, length } = directory.map(name, false);
    files[name] = bytes.toString('base64', 0, length);
  }
  const file = new URL('../fixtures/shapes-v2.json.gz', import.meta.url);
  writeFileSync(file, gzipSync(JSON.stringify({ crashed: files })), { flag: 'wx' });
}
