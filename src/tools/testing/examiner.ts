import { open } from '../../engine';
import type { OpenOptions, Store } from '../../engine/types';
import { hasCode, messageOf } from '../../errors/riddle-error';
import { parseFileName } from '../../log/file-names';
import type { SimulatedMedium } from '../../media/simulated';
import { Random } from '../../media/simulated/random';
import { GATE_FILE } from '../../media/windows/strict-files';
import { isTableName } from '../../recovery/table-trust';
import { type Changes, type Ledger, ledgerAfter, matchPrefix } from './ledger';
import { type Blow, type Crash, describeCrash, Recorder, type Situation } from './recorder';
import type { CrashReport } from './report';
import { checkSavedOrder } from './saved-order';
import { describeDifference, idOf, readState, type State, Violation } from './state';

/** One outcome in this many is also opened read-only, as many by the log alone, and one in this many is crashed again. */
const READ_ONLY_ODDS = 8;
const REPEAT_ODDS = 16;
const MOST_CRASHES_IN_A_ROW = 3;

/** A capacity that no simulation fills. */
export const ROOMY_BYTES = 2 ** 40;

export interface Examination {
  readonly path: string;
  /** All but `medium` and `index`. */
  readonly options: OpenOptions;
  readonly report: CrashReport;
  /** The user's own check of a reopened store. */
  readonly check?: (db: Store, crashes: readonly Crash[]) => unknown;
  /** Called with each medium before a store is opened on it. */
  readonly prepare?: (medium: SimulatedMedium) => void;
}

/** A check failed after these crashes, the first of them in the workload. */
export class FailedOutcome extends Error {
  constructor(
    readonly crashes: readonly Crash[],
    cause: unknown,
  ) {
    super(`After ${crashes.map(describeCrash).join(',\nand then ')}:\n${messageOf(cause)}`, { cause });
  }
}

/** How many commits a crash must have kept. */
function leastOf({ blow, promises }: Crash): number {
  return blow === 'kill' ? promises.safe : promises.durable;
}

/** Checks a store that has just been opened after a crash, and returns the length of the prefix that it holds. */
export function checkRecovered(db: Store, crash: Crash): number {
  const count = matchPrefix(readState(db), crash.promises, leastOf(crash));
  const { hasTable, index, medium, blow } = crash;
  const isVouchedFor = medium.kind === 'pmem' || (blow === 'kill' && medium.mountIds);
  const trusted = hasTable && medium.counters.faults === 0 && isVouchedFor;
  if (trusted && index && isTableName(index)) {
    const { openedFrom } = db.stats();
    if (openedFrom !== 'table') {
      throw new Violation(
        `The ${index} table should have recovered by itself, but was rebuilt from the log.`,
      );
    }
  }
  return count;
}

/** Until recovery is over, the promises are still those of the crash. */
export function duringRecovery({
  promises,
  blow,
  medium,
  index,
  exists,
  hasTable,
  progress,
}: Crash): Situation {
  if (blow === 'kill') return { promises, index, exists, hasTable, progress };
  const afterCut = { ...promises, safe: promises.durable };
  return { promises: afterCut, index, exists, hasTable: hasTable && medium.kind === 'pmem', progress };
}

function tally(report: CrashReport, crash: Crash, repeated: boolean): void {
  report.outcomes++;
  if (crash.blow === 'kill') report.kills++;
  if (crash.blow === 'remount') report.remounts++;
  if (repeated) report.repeated++;
  const phases = new Set(crash.stays.filter((stay) => !stay.cancelled).map((stay) => stay.phase));
  for (const phase of phases) report.phases[phase]++;
}

/** Reads a store without changing it. With `mayLack`, no store there gives `undefined`. */
function peek(medium: SimulatedMedium, path: string, mayLack: boolean): State | undefined {
  try {
    return readState(open(path, { medium, readOnly: true, lockTimeoutMs: 0 }));
  } catch (error) {
    if (mayLack && hasCode(error, 'RIDDLE_NOT_A_STORE')) return undefined;
    throw error;
  }
}

function checkReadOnly({ path }: Examination, crash: Crash): void {
  const medium = crash.medium.afterKill();
  const before = medium.fingerprint();
  let changes = 0;
  // Under Windows' rules a reader makes the directory's empty lock file, if the crash took that, and removes it again.
  medium.onPoint((point) => {
    if (!point.path.endsWith(`/${GATE_FILE}`)) changes++;
    return undefined;
  });
  const state = peek(medium, path, !crash.exists);
  if (state) matchPrefix(state, crash.promises, leastOf(crash));
  if (changes > 0 || medium.fingerprint() !== before) {
    throw new Violation('A read-only handle changed the files.');
  }
  medium.reap();
}

/** A checkpoint or a table can hide a wrong log, such as a value whose tombstone is gone, until the next rebuild. */
function checkLogAlone({ path }: Examination, crash: Crash): void {
  const medium = crash.medium.afterKill();
  const directory = medium.directory(path, false);
  for (const name of directory?.list() ?? []) {
    if (parseFileName(name)?.suffix === 'checkpoint') directory?.remove(name);
  }
  const state = peek(medium, path, !crash.exists);
  if (state) matchPrefix(state, crash.promises, leastOf(crash));
  medium.reap();
}

/** Recovery on a full disk may have to wait for room. Meanwhile the store must be readable, and lose nothing. */
function reopen(exam: Examination, crash: Crash): Store {
  const { medium, index } = crash;
  const options = { ...exam.options, medium, index };
  try {
    return open(exam.path, options);
  } catch (error) {
    if (!hasCode(error, 'RIDDLE_NO_SPACE')) throw error;
  }
  checkReadOnly(exam, crash);
  medium.capacityBytes = ROOMY_BYTES;
  return open(exam.path, options);
}

/** A backup that was cut short may refuse to open, but must never pass for a whole one. */
function checkBackup({ backup, medium, promises }: Crash): void {
  if (!backup) return;
  let state: State | undefined;
  try {
    state = peek(medium, backup.path, !backup.done);
  } catch (error) {
    if (backup.done || !hasCode(error, 'RIDDLE_CORRUPT')) throw error;
  }
  const difference = state && describeDifference(state, backup.state, promises.nowMs);
  if (difference) throw new Violation(`The backup is wrong: ${difference}.`);
}

/** The first commit that was lost fits exactly where it lay, so whatever is left of the next lines up behind it. */
function nextChanges({ promises }: Crash, count: number): Changes {
  const lost = promises.ledger.commits.slice(count, promises.begun).find(({ changes }) => changes.size > 0);
  const key = 'written after the crash';
  const entry = { space: null, key, bytes: '0', expiresAt: Number.POSITIVE_INFINITY };
  return lost?.changes ?? new Map([[idOf(null, key), entry]]);
}

function commit(db: Store, ledger: Ledger, changes: Changes): void {
  const begun = ledger.begin(changes);
  db.transaction(() => {
    for (const [id, entry] of changes) {
      const { space, key } = entry ?? ledger.state.get(id) ?? {};
      if (key === undefined) continue;
      const target = typeof space === 'string' ? db.keyspace(space) : db;
      if (!entry) target.delete(key);
      else {
        const { bytes, expiresAt } = entry;
        target.putBytes(
          key,
          Buffer.from(bytes, 'latin1'),
          Number.isFinite(expiresAt) ? { expiresAt } : undefined,
        );
      }
    }
  });
  ledger.end(begun, 'done');
}

/** Recovers, writes on and closes, and returns a sample of the crashes on the way. */
async function liveAgain(exam: Examination, crash: Crash, medium: SimulatedMedium): Promise<Crash[]> {
  let situation = (): Situation => duringRecovery(crash);
  const blows: Blow[] = ['some', 'some', 'none', 'kill'];
  const plan = (_: number, random: Random): Blow[] => (random.oneIn(6) ? [random.pick(blows)] : []);
  const recorder = new Recorder(crash.seed, plan, () => situation());
  exam.prepare?.(medium);
  recorder.watch(medium);
  const db = reopen(exam, { ...crash, medium });
  const count = checkRecovered(db, { ...crash, medium });
  const ledger = ledgerAfter(crash.promises, count, crash.blow !== 'kill');
  const { index, progress } = crash;
  situation = () => {
    const hasTable = medium.counters.faults === 0;
    return { promises: ledger.promises(medium.now()), index, exists: true, hasTable, progress };
  };
  try {
    commit(db, ledger, nextChanges(crash, count));
    recorder.crashes.push(recorder.fork('some'));
    db.flushSync();
    ledger.flushed();
    recorder.crashes.push(recorder.fork('none'));
    await db.close();
  } catch (error) {
    if (!hasCode(error, 'RIDDLE_NO_SPACE')) throw error;
  }
  recorder.stop();
  medium.reap();
  return recorder.crashes;
}

async function checkOutcome(exam: Examination, crash: Crash, check?: (db: Store) => unknown): Promise<void> {
  const { medium } = crash;
  checkBackup(crash);
  exam.prepare?.(medium);
  const db = reopen(exam, crash);
  try {
    checkRecovered(db, crash);
    checkSavedOrder(db, medium);
    if (check) await check(db);
  } finally {
    // The user's code may hold on to the store, so for them it is closed. Otherwise that is only time.
    if (check) await db.close();
  }
  medium.reap();
}

/** Reopens an outcome and checks it. Some are then crashed again. Rejects with a FailedOutcome. */
export async function examine(
  exam: Examination,
  crash: Crash,
  earlier: readonly Crash[] = [],
): Promise<void> {
  const crashes = [...earlier, crash];
  const random = new Random(crash.seed);
  // The user's check knows only the workload's commits, not those written after a crash.
  const check = crash.promises.ledger === crashes[0].promises.ledger ? exam.check : undefined;
  let further: Crash[] = [];
  try {
    if (random.oneIn(READ_ONLY_ODDS)) checkReadOnly(exam, crash);
    if (random.oneIn(READ_ONLY_ODDS)) checkLogAlone(exam, crash);
    const again = crashes.length < MOST_CRASHES_IN_A_ROW && random.oneIn(REPEAT_ODDS);
    const twin = again ? crash.medium.afterKill(crash.seed) : undefined;
    await checkOutcome(exam, crash, check && ((db) => check(db, crashes)));
    if (twin) further = await liveAgain(exam, crash, twin);
  } catch (error) {
    throw new FailedOutcome(crashes, error);
  }
  tally(exam.report, crash, earlier.length > 0);
  for (const next of further) await examine(exam, next, crashes);
}
