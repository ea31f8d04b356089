import type { OpenFile, Resize } from './file';
import type { Version } from './history';
import { failure, type Machine } from './machine';
import type { FallibleCall, PointKind } from './types';

/** A mapping, a lock or a syncer: something that the system takes back from a process that dies. */
export interface Resource {
  abandon(): void;
}

/** One user of a machine. Every call of the medium passes through it, and fails once it has been killed. */
export class Process {
  readonly resources = new Set<Resource>();
  /** How many more calls it lives for. */
  callsLeft = Number.POSITIVE_INFINITY;
  calls = 0;
  killed = false;

  constructor(readonly machine: Machine) {}

  /** The start of any call. */
  enter(): void {
    if (!this.survives()) throw failure('ESRCH', 'go on, because the simulated process was killed');
  }

  /** The start of a call that clean-up code makes, and that so must not throw. */
  survives(): boolean {
    if (!this.killed && this.callsLeft-- <= 0) this.kill();
    this.calls++;
    return !this.killed;
  }

  kill(): void {
    if (!this.killed) this.machine.observe();
    this.killed = true;
  }

  /** JavaScript cannot be stopped dead, so what it stored while its stack unwound is taken back here. */
  reap(): void {
    if (this.resources.size === 0) return;
    for (const file of this.machine.mapped) file.revert();
    for (const resource of this.resources) resource.abandon();
  }

  /** A persistence point that cannot fail. Returns whether to carry the call out. */
  pass(kind: PointKind, path: string): boolean {
    return this.verdict(kind, path) !== 'skip';
  }

  /** A call that can fail. Throws, or returns whether to carry it out. */
  attempt(call: FallibleCall, path: string, growthBytes = 0): boolean {
    const verdict = call === 'map' ? this.enter() : this.verdict(call, path);
    if (verdict === 'skip') return false;
    const errno =
      verdict === 'EIO' || verdict === 'ENOSPC' ? verdict : this.machine.dueFault(call, path, growthBytes);
    if (errno === undefined) return true;
    this.machine.counters.faults++;
    throw failure(errno, `${call === 'syncDirectory' ? 'sync the directory' : call} ${path}`);
  }

  /** Syncs these versions and lengths of a file. */
  sync(opened: OpenFile, versions: readonly Version[], resizes: readonly Resize[]): void {
    const { path, file } = opened;
    const faults = this.machine.counters.faults;
    try {
      if (this.attempt('sync', path)) this.machine.write(file, versions, resizes);
    } catch (error) {
      if (this.machine.counters.faults > faults) {
        this.machine.writeBadly(file, versions);
        opened.failuresSeen = ++file.failedSyncs;
      }
      throw error;
    }
    if (opened.failuresSeen === file.failedSyncs) return;
    opened.failuresSeen = file.failedSyncs;
    throw failure('EIO', `sync ${path}`);
  }

  private verdict(kind: PointKind, path: string): unknown {
    this.enter();
    const verdict = this.machine.point(kind, path);
    if (this.killed) this.enter();
    return verdict;
  }
}
