import type { FileLock } from '../medium';
import { failure } from './machine';
import type { Process, Resource } from './process';

/** `flock`: it belongs to the file, not its name, and two locks in one process exclude each other. */
export class SimulatedLock implements FileLock, Resource {
  private readonly holders: Map<object, boolean>;

  constructor(
    private readonly process: Process,
    private readonly path: string,
    target: object,
  ) {
    this.holders = process.machine.locks.get(target) ?? new Map();
    process.machine.locks.set(target, this.holders);
    process.resources.add(this);
  }

  tryAcquire(mode: 'shared' | 'exclusive'): boolean {
    this.process.enter();
    this.release();
    for (const exclusive of this.holders.values()) if (exclusive || mode === 'exclusive') return false;
    this.holders.set(this, mode === 'exclusive');
    return true;
  }

  release(): void {
    if (!this.process.resources.has(this)) throw failure('EBADF', `lock ${this.path}`);
    this.holders.delete(this);
  }

  close(): void {
    if (this.process.survives()) this.abandon();
  }

  abandon(): void {
    this.holders.delete(this);
    this.process.resources.delete(this);
  }
}
