import { nameOf } from '../../log/key-name';
import { LogKey } from '../../log/log-key';
import { Flag, kindAt, type RecordSource, sizeAt } from '../../log/record';
import { decodeDefinition } from '../../state/catalog';
import { inBackground } from '../../workers/clock';
import { Feed, MISSED } from '../feed/feed';
import { positionIn } from '../feed/position';
import type { Handle } from '../handle';
import { currentRecords } from '../upkeep/reaper';
import type { ReadSet } from './read-set';

const CHUNK_BYTES = 64 * 1024;
/** While its transaction waits, a validator keeps this close to the end of the log, ahead of collection. */
const FOLLOW_MS = 50;

const key = new LogKey();

/** What a conflict was about, as a text that is equal for two conflicts about one key. */
export function subjectOf(key: LogKey): string {
  return `${key.space} ${nameOf(key)}`;
}

/** Checks every commit, whichever handle made it, against what one transaction had read by then. */
export class Validator {
  /** Set for good by the first commit that outdates a read: see `subjectOf`. */
  conflict: string | undefined = undefined;
  /** Made only once the log has moved, since its bookmark takes system calls. */
  private feed: Feed | undefined = undefined;
  private readonly start;
  private cancelFollowing: (() => void) | undefined = undefined;

  constructor(
    private readonly handle: Handle,
    private readonly reads: ReadSet,
  ) {
    handle.view();
    const { head } = handle.replica.contents.log;
    this.start = positionIn(head, head.end);
    if (handle.replica.directory.medium.real) this.followLater();
  }

  private followLater(): void {
    this.cancelFollowing = inBackground(FOLLOW_MS, () => {
      try {
        this.catchUp();
        this.openFeed();
        if (this.conflict === undefined) this.followLater();
        else this.close();
      } catch {
        // The transaction's next call meets the same fault.
      }
    });
  }

  /** The feed must not move the replica on, or a read could see more than has been checked. */
  private openFeed(): Feed {
    const source = { replica: this.handle.replica, view: () => {} };
    this.feed ??= new Feed(source, { from: this.start, splitsCommits: true });
    return this.feed;
  }

  /** Brings the handle up to date, and checks the commits that are new. */
  catchUp(): void {
    this.handle.view();
    const { entry, end } = this.handle.replica.contents.log.head;
    const { segment, offset } = this.feed?.position ?? this.start;
    if (segment === entry.id && offset === end) return;
    while (this.conflict === undefined) {
      const chunk = this.openFeed().read(CHUNK_BYTES);
      if (chunk === undefined) return;
      this.conflict = chunk === MISSED ? MISSED : this.conflictIn(chunk);
    }
  }

  private conflictIn(chunk: RecordSource): string | undefined {
    const { view, bytes } = chunk;
    const { reads, handle } = this;
    for (let offset = 0; offset < bytes.length; offset += sizeAt(view, offset)) {
      key.load(view, offset);
      const isRead =
        kindAt(view, offset) === Flag.DEFINE
          ? reads.hasName(decodeDefinition(key, chunk, offset, handle.path).name)
          : this.wasRead();
      if (isRead) return subjectOf(key);
    }
    return undefined;
  }

  private wasRead(): boolean {
    this.handle.replica.contents.records.hash(key);
    return this.reads.hasKey(key);
  }

  /** A key that has expired since `time` has changed too, before any tombstone says so. The caller holds the lock. */
  checkExpiries(time: number): void {
    const { contents } = this.handle.replica;
    const now = this.handle.live.now();
    if (!contents.expiries.isDue(now)) return;
    contents.expiries.forEachDue(now, (expiresAt, hi, lo) => {
      if (expiresAt <= time) return;
      for (const { segment, offset } of currentRecords(contents, expiresAt, hi, lo)) {
        key.load(segment.view, offset);
        if (this.wasRead()) this.conflict ??= subjectOf(key);
      }
    });
  }

  close(): void {
    this.cancelFollowing?.();
    this.feed?.close();
  }
}
