// One of several handles that work on a store at once. It checks what it reads, and exits with an error if wrong.
const assert = require('node:assert/strict');
const { open, argument, say } = require('./shared.cjs');

const { path, options, role, name, accounts, rounds = Infinity } = argument;
const db = open(path, { ...options, readOnly: role === 'auditor' });
const random = (bound) => Math.floor(Math.random() * bound);
const sumOf = (balances) => [...balances].reduce((sum, balance) => sum + (balance ?? 0), 0);
const everyAccount = Array.from({ length: accounts }, (_, i) => i);

function teller(round) {
  const [from, to, amount] = [random(accounts), random(accounts), 1 + random(9)];
  const bank = db.keyspace('bank');
  const count = db.transaction(() => {
    // An account with nothing in it has no key, so inserts and deletes race with the readers too.
    for (const [account, change] of [
      [from, -amount],
      [to, amount],
    ]) {
      const balance = (bank.get(account) ?? 0) + change;
      if (balance === 0) bank.delete(account);
      else bank.put(account, balance);
    }
    const count = (db.get('counter')?.[0] ?? 0) + 1;
    db.put('counter', [count, String(count).repeat(20)]);
    db.put(['by', name], round + 1);
    return count;
  });
  db.put(['scratch', name, round % 60], 'x'.repeat(200));
  db.delete(['scratch', name, (round + 30) % 60]);
  if (round % 100 === 0) say(count);
}

let newest = 0;
function auditor(round) {
  for (let i = 0; i < 50; i++) {
    const [count, echo] = db.get('counter') ?? [0, '0'.repeat(20)];
    assert.equal(echo, String(count).repeat(20), 'a torn read');
    assert(count >= newest, `the counter went back from ${newest} to ${count}`);
    newest = count;
  }
  if (round % 20 > 0) return;
  const snapshot = db.snapshot();
  const bank = snapshot.keyspace('bank');
  assert.equal(sumOf(bank.getMany(everyAccount)), 0);
  assert.equal(sumOf(bank.values()), 0);
  assert.equal(
    sumOf([...snapshot.range({ prefix: ['by'] })].map(([, done]) => done)),
    snapshot.get('counter')?.[0] ?? 0,
  );
  snapshot.close();
  if (newest > 0) assert.equal([...db.keys()].filter((key) => key === 'counter').length, 1);
  say(newest);
}

say('open');
for (let round = 0; round < rounds; round++) (role === 'teller' ? teller : auditor)(round);
db.close().then(() => say('done'));
