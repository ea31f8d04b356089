import type { Replica } from '../sharing/replica';

/**
 * Decides how far a writer's backlog may grow.
 *
 * It ends with the turn, so no turn pays for the writes of another, unless the program serves no one. And it is never so large that the bound on garbage
 * would be passed if every record in it were an overwrite.
 */
export class Loading {
  /** Set by a command that only loads. Its backlog lasts for as long as it grows. */
  spansTurns = false;
  private seenCount = 0;
  private roomBytes = 0;
  private willDrain = false;

  constructor(private readonly replica: Replica) {}

  /** Puts the latest writes off, and returns true, or leaves them to be drained. */
  putOff(): boolean {
    const { backlog, log } = this.replica.contents;
    if (!backlog.isLoading || this.replica.spoiled) return false;
    if (backlog.putOffBytes === 0) {
      const { bytes, liveBytes } = log.totals();
      const garbage = bytes - liveBytes;
      const { segmentBytes } = backlog;
      const isCollectionDue = garbage > Math.max(0.6 * liveBytes, segmentBytes);
      this.roomBytes = isCollectionDue ? 0 : liveBytes + 2 * segmentBytes - garbage;
    }
    if (backlog.putOffBytes >= this.roomBytes || !backlog.putOff()) return false;
    if (this.spansTurns) return true;
    if (!this.willDrain) void Promise.resolve().then(this.endTurn);
    this.willDrain = true;
    return true;
  }

  /** Whether a backlog that spans turns has changed since this was last asked. */
  isUnderWay(): boolean {
    const before = this.seenCount;
    this.seenCount = this.replica.contents.backlog.count;
    return this.spansTurns && this.seenCount > 0 && this.seenCount !== before;
  }

  /** Makes sure that the backlog can take a record of any segment. */
  relieve(): void {
    if (!this.putOff()) this.replica.drain();
  }

  private readonly endTurn = (): void => {
    this.willDrain = false;
    try {
      if (this.replica.contents.backlog.putOffBytes > 0) this.replica.drain();
    } catch {
      // The replica is spoiled, so the next read or write loads it again.
    }
  };
}
