import { hasCode } from '../../../errors/riddle-error';
import type { SimulatedMedium } from '../../../media/simulated';
import { isTableName } from '../../../recovery/table-trust';
import { type Commit, matchPrefix } from '../ledger';
import type { Crash } from '../recorder';
import { readStateAfterDeath, Violation } from '../state';
import type { Handle } from './handle';
import type { Action, Program } from './program';
import { World } from './world';
import { PlannedCommit, SPACES, type Writing } from './writes';

type ActionOf<Name extends Action['op']> = Extract<Action, { op: Name }>;

/** The default of `open`. */
const FLUSH_INTERVAL_MS = 100;
/** The actions in which only their own handle runs, so that it can be killed in the middle. */
const KILLABLE = new Set([
  'put',
  'delete',
  'clear',
  'deleteRange',
  'batch',
  'transaction',
  'fill',
  'flushSync',
  'flush',
  'compact',
]);

/** One run of a program, in step with the model. It throws at the first disagreement. */
export class Execution {
  readonly world: World;
  killedHandles = 0;
  private serial = 0;
  /** A commit that was under way when its handle died. */
  private unfinished: Commit | undefined;
  /** The handle whose background sync will cover all commits so far. */
  private lastWriter: Handle | undefined;
  /** Where the crashes of the last step start among the recorder's. */
  private lastStepAt = 0;
  private backgroundError: unknown;

  constructor(
    private readonly program: Program,
    prepare: ((medium: SimulatedMedium) => void) | undefined,
  ) {
    this.world = new World(program, prepare);
  }

  /** Returns the crash outcomes that were forked on the way. */
  async run(): Promise<Crash[]> {
    const { world, program } = this;
    try {
      world.openAll();
      let doom: ActionOf<'kill'> | undefined;
      for (const [number, action] of program.steps) {
        world.progress++;
        const startsAt = world.recorder.crashes.length;
        const seat = number % program.handles;
        if (doom && (KILLABLE.has(action.op) || (action.op === 'reopen' && !action.index))) {
          await this.performDoomed(seat, action, doom);
        } else {
          // Awaiting lets background work go on, so a synchronous step must not.
          const pending = this.attempt(seat, action);
          if (pending) await pending;
        }
        doom = action.op === 'kill' ? action : undefined;
        this.lastStepAt = startsAt;
        if (this.backgroundError) throw this.backgroundError;
      }
      world.progress++;
      await this.attempt(0, { op: 'check' });
      await world.closeAll();
      if (this.backgroundError) throw this.backgroundError;
    } finally {
      await world.end();
    }
    return world.recorder.crashes.filter(({ point }) => world.sampled.has(point));
  }

  /** Performs an action, and answers a fault as a user would: by going on if the disk is full, or else reopening. */
  private attempt(seat: number, action: Action): Promise<void> | undefined {
    const { world } = this;
    const answer = (error: unknown): Promise<void> | undefined => {
      if (action.op === 'crash' || !world.excuses(error)) throw error;
      return hasCode(error, 'RIDDLE_NO_SPACE') && action.op !== 'reopen' ? undefined : world.restart();
    };
    try {
      return this.perform(seat, action)?.catch(answer);
    } catch (error) {
      return answer(error);
    }
  }

  private perform(seat: number, action: Action): Promise<void> | undefined {
    const { world } = this;
    const handle = world.writers[seat];
    switch (action.op) {
      case 'fill':
        for (let key = action.key; key < action.key + action.count; key++) {
          this.commit(handle, { ...action, key, ttl: 0, op: action.deletes ? 'delete' : 'put' });
        }
        break;
      case 'flushSync':
        handle.db.flushSync();
        this.promise(handle, () => world.ledger.flushed());
        break;
      case 'flush': {
        const flushed = world.ledger.flushing();
        const flush = handle.db.flush().then(() => this.promise(handle, flushed));
        return this.start(handle, flush, action.wait);
      }
      case 'compact':
        return this.start(handle, this.compact(handle, action.pack), action.wait);
      case 'backup':
        return world.backup ? undefined : this.start(handle, this.backUp(handle), false);
      case 'yield':
        return this.pause(action.turns);
      case 'advance':
        world.medium.advance(action.ms);
        if (
          action.ms >= FLUSH_INTERVAL_MS &&
          !world.troubled &&
          world.writers.includes(this.lastWriter as Handle)
        ) {
          world.ledger.flushed();
        }
        world.recorder.strike();
        break;
      case 'snapshot':
        handle.takeSnapshot(world.ledger.state);
        break;
      case 'watch':
        handle.watch(SPACES[action.space]);
        break;
      case 'fetch':
        return handle.fetch(world.ledger.state);
      case 'check':
        this.check(true);
        break;
      case 'reopen':
        return action.index ? world.restart(action.index) : this.reopen(seat);
      case 'crash':
        return world.resumeFrom(this.pickCrash(action));
      case 'fault':
        world.inject({ error: action.error, on: action.on, after: action.after });
        break;
      case 'squeeze':
        world.medium.capacityBytes = world.medium.usedBytes + action.freeBytes;
        break;
      case 'displace':
        return world.displace(action.how, action.count, () => this.workOn(action.count));
      case 'kill':
        break;
      default:
        return this.commit(handle, action);
    }
    return undefined;
  }

  private compact({ db }: Handle, pack: boolean | undefined): Promise<void> {
    if (!pack) return db.compact({ pack });
    if (isTableName(db.stats().index)) return db.compact();
    // Packing sees beforehand that a squeezed device has no room, so the medium has failed no call.
    const isSqueezed = this.program.steps.some(([, { op }]) => op === 'squeeze');
    return db.compact({ pack }).catch((error) => {
      if (!isSqueezed || !hasCode(error, 'RIDDLE_NO_SPACE') || this.world.troubled) throw error;
    });
  }

  private check(ranges: boolean): void {
    for (const handle of this.world.handles) handle.check(this.world.ledger.state, ranges);
  }

  /** Has every writer change the store's files. */
  private async workOn(count: number): Promise<void> {
    for (const seat of this.world.writers.keys()) {
      this.perform(seat, { op: 'fill', space: 0, key: 0, count, bytes: 100, deletes: false });
      if (count % 2 === 1) await this.perform(seat, { op: 'compact', wait: true });
    }
    this.check(true);
  }

  private async pause(turns: number): Promise<void> {
    for (let turn = 0; turn < turns; turn++) await undefined;
  }

  /** Notes a new promise and crashes right after it. What a handle returned after its death was never heard. */
  private promise(handle: Handle, note: () => void): void {
    if (handle.process.killed) throw new Error('The process was killed.');
    note();
    this.world.recorder.strike();
  }

  private start(handle: Handle, work: Promise<void>, wait: boolean): Promise<void> | undefined {
    const task = handle.inBackground(work, (error) => {
      const expected = handle.process.killed || (handle.isStranded && hasCode(error, 'RIDDLE_IO'));
      if (!expected && !this.world.excuses(error)) this.backgroundError ??= error;
    });
    return wait ? task : undefined;
  }

  private commit(handle: Handle, action: Writing): Promise<void> | undefined {
    const { ledger, medium, struck } = this.world;
    const { compression, durability, handles } = this.program;
    const planned = new PlannedCommit(action, ledger.state, ++this.serial, medium.now(), compression);
    const { isEffective } = planned;
    const commit = ledger.begin(planned.changes);
    this.unfinished = commit;
    const fail = (error: unknown): never => {
      if (handle.process.killed) throw error;
      this.unfinished = undefined;
      ledger.end(commit, hasCode(error, 'RIDDLE_NO_SPACE') ? 'refused' : 'doubtful');
      throw error;
    };
    const succeed = (): undefined => {
      if (isEffective && handles === 1 && struck?.on?.startsWith('sync') && medium.capacityBytes > 2 ** 31) {
        throw new Violation('A write was accepted after a sync had failed.');
      }
      this.promise(handle, () => {
        this.unfinished = undefined;
        ledger.end(commit, 'done');
        if (!isEffective) return;
        this.lastWriter = handle;
        handle.ownFlushed = ledger.flushing();
        if (durability === 'sync') ledger.flushed();
      });
    };
    let running: Promise<void> | undefined;
    try {
      running = planned.run(handle.db);
    } catch (error) {
      fail(error);
    }
    return running ? running.then(succeed, fail) : succeed();
  }

  private async backUp(handle: Handle): Promise<void> {
    const { world } = this;
    const { medium } = world;
    const backup = { path: `/backup-${world.progress}`, state: new Map(world.ledger.state), done: false };
    world.backup = backup;
    try {
      await handle.db.backup(backup.path);
      this.promise(handle, () => {
        world.backup = { ...backup, done: true };
      });
    } finally {
      world.backup = undefined;
      // Every later fork would have to copy it.
      const directory = handle.process.killed ? undefined : medium.directory(backup.path, false);
      for (const name of directory?.list() ?? []) directory?.remove(name);
      directory?.sync();
    }
  }

  private async reopen(seat: number, process = this.world.spawn()): Promise<void> {
    const { world } = this;
    const old = world.writers[seat];
    await world.close(old);
    this.promise(old, () => old.process.reap());
    if (world.troubled) return world.restart();
    try {
      world.writers[seat] = world.openWriter(process);
    } catch (error) {
      process.reap();
      throw error;
    }
  }

  private pickCrash({ kill, back }: ActionOf<'crash'>): Crash {
    const { recorder } = this.world;
    const recent = recorder.crashes.slice(this.lastStepAt).filter(({ blow }) => (blow === 'kill') === kill);
    return recent[recent.length - (back % (recent.length + 1))] ?? recorder.fork(kill ? 'kill' : 'some');
  }

  /** Performs an action in a handle that dies part of the way through, or else right after. */
  private async performDoomed(
    seat: number,
    action: Action,
    { calls, heir }: ActionOf<'kill'>,
  ): Promise<void> {
    const { world } = this;
    const victim = world.writers[seat];
    // Reaping undoes all stores since the death, so no one else may run in between.
    await Promise.all(world.handles.flatMap((handle) => (handle === victim ? [] : [...handle.tasks])));
    // A reopening dies in its close or in its open.
    const process = action.op === 'reopen' && calls % 2 === 1 ? world.spawn() : victim.process;
    process.kill(calls);
    try {
      await (process === victim.process ? this.perform(seat, action) : this.reopen(seat, process));
    } catch (error) {
      if (!process.killed) throw error;
    }
    process.kill();
    await Promise.all(victim.tasks);
    process.reap();
    this.killedHandles++;
    this.succeed(seat, heir);
  }

  /** Lets the living handles go on after a death, replaces the dead one, and learns the fate of its commit. */
  private succeed(seat: number, heirFirst: boolean): void {
    const { world, unfinished } = this;
    const { ledger } = world;
    const dead = world.writers[seat];
    dead.process.reap();
    const living = world.handles.filter((handle) => handle !== dead);
    const promises = ledger.promises(world.medium.now());
    let seen = promises.safe;
    const look = ({ db }: Handle): void => {
      const count = matchPrefix(readStateAfterDeath(db), promises, promises.safe);
      if (count < seen) throw new Violation("A dead handle's last commit was seen, and then vanished.");
      seen = count;
    };
    // The next to take the writer lock decides whether the commit counts.
    const takeOver = ({ db }: Handle): unknown => unfinished && db.transaction(() => db.get(''));

    if (!heirFirst) {
      living.forEach(look);
      if (living[0] && living[0] !== world.reader) takeOver(living[0]);
    }
    world.writers[seat] = world.withRoom(() => world.openWriter());
    takeOver(world.writers[seat]);
    look(world.writers[seat]);
    if (unfinished) ledger.end(unfinished, seen === promises.begun ? 'done' : 'refused');
    this.unfinished = undefined;
    this.check(false);
  }
}
