// Adds keys in order to a standalone table until it is killed, and reports once when it has made some.
const { openTable } = require('../../../dist/index/tables');

const [path, kind, changes] = process.argv.slice(2);
const table = openTable(path, { kind, medium: 'pmem' });
const first = table.size;
for (let key = first; key < first + 1e6; key++) {
  table.set(BigInt(key), BigInt(key) * 0x100000001n);
  if (key === first + Number(changes)) process.send(key + 1);
}
