// Writes the known sequence of commits until it is killed, and says how far it has come now and then.
const { open, argument, say } = require('./shared.cjs');
const { commitAt } = require('./sequence-of-commits.cjs');

const { path, options, keys, from } = argument;
const db = open(path, options);
for (let n = from; ; n++) {
  const operations = commitAt(n, keys).map(([key, value]) =>
    value ? { type: 'put', key, value } : { type: 'delete', key },
  );
  if (operations.length > 1) db.batch([...operations, { type: 'put', key: 'reached', value: n }]);
  else if (operations[0].value) db.put(operations[0].key, operations[0].value);
  else db.delete(operations[0].key);
  if (n % 250 === 0) say(n);
}
