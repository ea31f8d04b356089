// Copies a LevelDB directory, sublevels included, to a new store that RiddleLevel opens.
// Stop the application, then run `node copy-from-level.mjs FROM TO`.
import { ClassicLevel } from 'classic-level';
import { RiddleLevel } from 'riddledb/level';

const [from, to] = process.argv.slice(2);
if (to === undefined) {
  console.error('Usage: node copy-from-level.mjs FROM TO');
  process.exit(2);
}

// Bytes go across untouched, so the application's own encodings read them as before.
const bytes = { keyEncoding: 'buffer', valueEncoding: 'buffer' };
const source = new ClassicLevel(from, { ...bytes, createIfMissing: false });
await source.open();
const target = new RiddleLevel(to, { ...bytes, errorIfExists: true });
await target.open();

const iterator = source.iterator();
for (let entries = await iterator.nextv(1000); entries.length > 0; entries = await iterator.nextv(1000)) {
  await target.batch(entries.map(([key, value]) => ({ type: 'put', key, value })));
}

await target.close();
await source.close();
console.log(`Copied ${iterator.count} keys.`);
