import {
  describeDifference,
  differingIds,
  type Entry,
  type State,
  sameEntry,
  Violation,
  visible,
} from './state';

/** What a commit does to each key. `undefined` deletes it. */
export type Changes = Map<string, Entry | undefined>;

export interface Commit {
  changes: Changes;
  /** `refused`: it threw and must leave no trace. `doubtful`: it threw an I/O error, and may count or not. */
  fate: 'done' | 'refused' | 'doubtful';
}

/** What had been promised at one moment. The numbers count the ledger's commits. */
export interface Promises {
  readonly ledger: Ledger;
  readonly nowMs: number;
  /** A power cut must keep this many. */
  readonly durable: number;
  /** The death of a process must keep this many. */
  readonly safe: number;
  readonly returned: number;
  readonly begun: number;
}

export function applyChanges(state: State, changes: Changes): State {
  for (const [id, entry] of changes) {
    if (entry) state.set(id, entry);
    else state.delete(id);
  }
  return state;
}

/** The commits of one life of a store, and how many of them have been promised to last. */
export class Ledger {
  /** The state after the commits that have returned. */
  readonly state: State;
  private durable = 0;
  private returned: number;
  /** After a failed sync even the page cache may lose what is not durable. */
  cacheIsSound = true;

  /** `base` is durable, and `commits` have returned. */
  constructor(
    readonly base: State = new Map(),
    readonly commits: Commit[] = [],
  ) {
    this.state = commits.reduce((state, commit) => applyChanges(state, commit.changes), new Map(base));
    this.returned = commits.length;
  }

  /** Notes that a commit has begun. Its changes need be known only when it ends. */
  begin(changes: Changes = new Map()): Commit {
    const commit: Commit = { changes, fate: 'doubtful' };
    this.commits.push(commit);
    return commit;
  }

  end(commit: Commit, fate: Commit['fate']): void {
    commit.fate = fate;
    if (fate === 'done') applyChanges(this.state, commit.changes);
    this.returned = this.commits.length;
  }

  /** Call it as a flush starts, and call its result when the flush has succeeded. */
  flushing(): () => void {
    const { returned } = this;
    return () => {
      this.durable = Math.max(this.durable, returned);
    };
  }

  flushed(): void {
    this.durable = this.returned;
  }

  promises(nowMs: number): Promises {
    const { returned } = this;
    // Nothing is promised of a commit that threw.
    const done = (count: number): number =>
      count === 0 || this.commits[count - 1].fate === 'done' ? count : done(count - 1);
    const durable = done(this.durable);
    const safe = this.cacheIsSound ? done(returned) : durable;
    return { ledger: this, nowMs, durable, safe, returned, begun: this.commits.length };
  }
}

function stateAfter({ base, commits }: Ledger, count: number): State {
  const state = new Map(base);
  for (let i = 0; i < count; i++) if (commits[i].fate === 'done') applyChanges(state, commits[i].changes);
  return state;
}

/**
 * The oracle: a store must hold a prefix of its commits that includes the first `least`.
 * @returns the length of the longest such prefix. Its last commit took effect, whatever its fate.
 */
export function matchPrefix(actual: State, promises: Promises, least: number): number {
  const { ledger, nowMs, returned, begun } = promises;
  const expected = stateAfter(ledger, least);
  const wrong = differingIds(actual, expected, nowMs);
  let nearest = { count: least, wrong: wrong.size };
  for (let i = least; i < begun; i++) {
    const { changes, fate } = ledger.commits[i];
    if (fate === 'refused' && i < returned) continue;
    const after = fate === 'done' ? wrong : new Set(wrong);
    for (const [id, entry] of changes) {
      if (sameEntry(actual.get(id), visible(entry, nowMs))) after.delete(id);
      else after.add(id);
    }
    if (after.size <= nearest.wrong) nearest = { count: i + 1, wrong: after.size };
  }
  if (nearest.wrong === 0) return nearest.count;
  const difference = describeDifference(actual, stateAfter(ledger, nearest.count), nowMs);
  throw new Violation(
    `The store must hold its first ${least} commits or a longer prefix of the ${begun} begun, and holds none of ` +
      `those. Compared with the first ${nearest.count}: ${difference}.`,
  );
}

/** The ledger of a store that came back with `count` commits. With `durably`, they all lie on the medium. */
export function ledgerAfter({ ledger, durable }: Promises, count: number, durably: boolean): Ledger {
  const kept = ledger.commits
    .slice(durable, count)
    .filter(({ fate }, i) => fate === 'done' || durable + i === count - 1)
    .map(({ changes }): Commit => ({ changes, fate: 'done' }));
  const next = new Ledger(stateAfter(ledger, durable), kept);
  return durably ? new Ledger(next.state) : next;
}
