import { invalidArgument, RiddleError } from '../errors/riddle-error';
import { hasStack } from '../errors/stack';
import { closeWhenForgotten } from '../media/forgotten';
import { Lifetime } from './lifetime';
import type { Settings } from './settings';
import type { Attachment } from './sharing/attach';
import type { Replica } from './sharing/replica';
import type { Lag } from './types';
import { type Binding, SpaceId } from './values/binding';
import { ShapeTable } from './values/shape-table';
import { History } from './views/history';
import { LiveView } from './views/live-view';
import { SnapshotView } from './views/snapshot-view';
import type { Origin, View } from './views/view';
import type { Writer } from './writing/writer';

/** One opening of a store: what its keyspaces and snapshots share, from `open` to `close`. */
export class Handle implements Origin {
  readonly path: string;
  readonly replica: Replica;
  readonly live: LiveView;
  readonly shapes: ShapeTable;
  /** What reports on each link, or follower, that runs on this handle. */
  readonly links = new Set<() => Lag>();
  /** Set by the first write. */
  private writer: Writer | undefined = undefined;
  private readonly lifetime: Lifetime;
  private history: History | undefined = undefined;
  private readonly snapshots = new Set<SnapshotView>();
  /** Compactions, backups and asynchronous reads under way, which `close` waits for. */
  private readonly pending = new Set<Promise<unknown>>();
  private closing: Promise<void> | undefined = undefined;
  private closed = false;

  constructor(attachment: Attachment, settings: Settings) {
    const { replica, guard } = attachment;
    this.path = replica.directory.path;
    this.replica = replica;
    this.shapes = new ShapeTable(replica);
    this.live = new LiveView(replica, guard, settings.lockTimeoutMs);
    this.lifetime = new Lifetime(attachment, this.live);
    if (replica.directory.medium.real) closeWhenForgotten(this, this.lifetime.end);
  }

  private refusal(): RiddleError {
    if (this.closed)
      return new RiddleError('RIDDLE_CLOSED', `${this.path} is closed. Open it again to use it.`);
    return new RiddleError(
      'RIDDLE_READ_ONLY',
      `${this.path} is open read-only. Open it without readOnly to write.`,
    );
  }

  view(): View {
    if (this.closed) throw this.refusal();
    const transaction = this.writer?.open;
    if (transaction !== undefined) return transaction.settle();
    this.replica.refresh();
    return this.live;
  }

  requireWriter(): Writer {
    return this.closed || this.writer === undefined ? this.startWriting() : this.writer;
  }

  private startWriting(): Writer {
    if (!this.closed) this.writer = this.lifetime.writer();
    if (this.closed || this.writer === undefined) throw this.refusal();
    return this.writer;
  }

  now(): number {
    return (this.writer?.open ?? this.live).now();
  }

  /** Checks a keyspace's encoding against the stored one, or stores it. Returns whether the keyspace is new. */
  declare(binding: Binding): boolean {
    const spaceId = binding.idIn(this.view());
    const { contents } = this.replica;
    if (binding.options.ordered) contents.order.want(contents, binding.name);
    if (spaceId !== SpaceId.NONE || !this.replica.writable) return false;
    this.requireWriter().declare(binding);
    return true;
  }

  snapshot(): SnapshotView {
    this.view();
    this.history ??= new History();
    const snapshot = new SnapshotView(this, this.live, this.history, () => this.snapshots.delete(snapshot));
    this.snapshots.add(snapshot);
    return snapshot;
  }

  /** Runs reads that no commit comes between: under the writer lock if there is one to take, or else on a snapshot. */
  holdingStill<T>(read: (origin: Origin) => T): T {
    const { path, live } = this;
    const guard = this.lifetime.writer()?.guard;
    if (guard?.durability.isSound()) return guard.run(() => read({ path, view: () => live }));
    const snapshot = this.snapshot();
    try {
      return read(snapshot);
    } finally {
      snapshot.close();
    }
  }

  flushSync(): void {
    this.view();
    this.lifetime.writer()?.flushSync();
  }

  async flush(): Promise<void> {
    this.view();
    await this.lifetime.writer()?.flush();
  }

  /** Keeps the store open, to itself, until `work` has ended. */
  async track<T>(work: Promise<T>): Promise<T> {
    this.pending.add(work);
    try {
      return await work;
    } finally {
      this.pending.delete(work);
    }
  }

  close(): Promise<void> {
    if (this.writer?.open) {
      return Promise.reject(
        invalidArgument('A store cannot be closed inside a transaction. Close it afterwards.'),
      );
    }
    if (!hasStack()) return Promise.resolve().then(() => this.close());
    this.closed = true;
    this.closing ??= this.drainAndRelease();
    return this.closing;
  }

  private async drainAndRelease(): Promise<void> {
    if (this.pending.size > 0) await Promise.allSettled(this.pending);
    this.release();
  }

  /** Closes at once. Everything is released even if the last flush fails. */
  release(): void {
    this.closed = true;
    for (const snapshot of this.snapshots) snapshot.close();
    this.lifetime.end();
  }
}
