import { expect, test } from 'vitest';
import { type Commit, Ledger, ledgerAfter, matchPrefix } from '../../../src/tools/testing/ledger';
import type { State } from '../../../src/tools/testing/state';

/** `a1 b2` is the key a with the value 1, and b with 2. */
function stateOf(text: string, expiresAt = Number.POSITIVE_INFINITY): State {
  const pairs = text.split(' ').filter(Boolean);
  return new Map(pairs.map(([key, bytes]) => [key, { space: null, key, bytes, expiresAt }]));
}

function commit(ledger: Ledger, text: string, fate: Commit['fate'] = 'done'): void {
  ledger.end(ledger.begin(stateOf(text)), fate);
}

function match(ledger: Ledger, text: string, nowMs = 0): number | 'violation' {
  const promises = ledger.promises(nowMs);
  try {
    return matchPrefix(stateOf(text), promises, promises.durable);
  } catch {
    return 'violation';
  }
}

test.each([
  ['a1', 1],
  ['a1 b2 c2', 2],
  ['a3 b2 c2', 3],
  ['', 'violation'],
  ['a1 b2', 'violation'],
  ['a3', 'violation'],
  ['a1 d1', 'violation'],
])('only whole commits in order, with the durable ones, pass: "%s" gives %s', (text, verdict) => {
  const ledger = new Ledger();
  commit(ledger, 'a1');
  const flushed = ledger.flushing();
  commit(ledger, 'b2 c2');
  flushed();
  ledger.begin(stateOf('a3'));
  expect(match(ledger, text)).toBe(verdict);
});

test('a refused commit may show only in a crash that came while it ran', () => {
  const ledger = new Ledger();
  const refused = ledger.begin(stateOf('a1'));
  const during = ledger.promises(0);
  ledger.end(refused, 'refused');
  commit(ledger, 'b2');
  expect(matchPrefix(stateOf('a1'), during, 0)).toBe(1);
  expect(['a1', 'a1 b2', 'b2'].map((text) => match(ledger, text))).toEqual(['violation', 'violation', 2]);
});

test('a commit that met an I/O error may count or not, even after a flush', () => {
  const ledger = new Ledger();
  commit(ledger, 'a1', 'doubtful');
  ledger.flushed();
  expect(['', 'a1'].map((text) => match(ledger, text))).toEqual([0, 1]);
});

test('an expired key is absent, and its older value does not return', () => {
  const ledger = new Ledger(stateOf('a1'));
  ledger.end(ledger.begin(stateOf('a2', 50)), 'done');
  ledger.flushed();
  expect([match(ledger, '', 49), match(ledger, '', 50), match(ledger, 'a1', 50)]).toEqual([
    'violation',
    1,
    'violation',
  ]);
});

test('what came back after a power cut must stay, but not what came back after a kill', () => {
  const ledger = new Ledger();
  commit(ledger, 'a1');
  commit(ledger, 'b2');
  const verdicts = [true, false].map((durably) =>
    ['', 'a1', 'a1 b2'].map((text) => match(ledgerAfter(ledger.promises(0), 1, durably), text)),
  );
  expect(verdicts).toEqual([
    ['violation', 0, 'violation'],
    [0, 1, 'violation'],
  ]);
});
