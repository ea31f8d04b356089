import { hasCode } from '../../errors/riddle-error';
import type { Log } from '../../log/log';
import { Envelope, type FileFormat, sealEnvelope } from '../../media/envelope';
import type { Directory } from '../../media/medium';

const RESERVE = 'riddle.reserve';
const FORMAT: FileFormat = { kind: 'RS', version: 1 };

const enum Bytes {
  /** With less free than this, the reserve is kept at its full size. */
  TIGHT_DISK = 1024 * 1024 * 1024,
  SMALLEST_LIMIT = 64 * 1024,
  SMALL_RESERVE = 256 * 1024,
}

/** How a store uses the room that its disk has now. */
export interface SpacePlan {
  /** Segments stay small beside the disk, so that a copy of one always fits in the reserve. */
  readonly segmentLimit: number;
  readonly reserveBytes: number;
}

/** A file that holds disk space back, so that a store on a full disk can still delete, collect and close. */
export class Reserve {
  /** Room for manifests and for what the file system rounds up. */
  readonly slackBytes: number;

  constructor(
    private readonly directory: Directory,
    private readonly segmentBytes: number,
  ) {
    this.slackBytes = Math.min(Bytes.SMALL_RESERVE / 4, 16 * segmentBytes);
  }

  size(): number {
    return this.directory.sizeOf(RESERVE) ?? 0;
  }

  plan(log: Log): SpacePlan {
    const free = this.directory.freeBytes();
    const { bytes } = log.totals();
    const share = Math.max(Bytes.SMALLEST_LIMIT, Math.floor((free + bytes) / 32));
    const segmentLimit = Math.min(this.segmentBytes, share) & ~7;
    // One segment's worth for tombstones, and one for the copy that wins their space back.
    const full = 2 * (Math.min(segmentLimit, bytes) + this.slackBytes);
    const roomy = Math.min(full, Math.max(Bytes.SMALL_RESERVE, Math.floor(bytes / 32)));
    return { segmentLimit, reserveBytes: free < Bytes.TIGHT_DISK ? full : roomy };
  }

  /** Brings the reserve to at least `bytes`, and not far above. Throws RIDDLE_NO_SPACE if it cannot. */
  fill(bytes: number): void {
    const size = this.size();
    if (size < bytes || size > 2 * bytes) this.resize(bytes);
  }

  /** Takes back as much as there is room for, up to `bytes`. */
  refill(bytes: number): void {
    const possible = this.size() + this.directory.freeBytes();
    try {
      this.fill(Math.max(Envelope.BYTES, Math.min(bytes, possible)));
    } catch (error) {
      if (!hasCode(error, 'RIDDLE_NO_SPACE')) throw error;
    }
  }

  private resize(bytes: number): void {
    const region = this.directory.map(RESERVE, true, bytes) ?? this.directory.create(RESERVE, bytes);
    try {
      region.resize(bytes);
      sealEnvelope(region.bytes, FORMAT, 0);
    } finally {
      region.close();
    }
  }

  /** Runs `work`, and if the disk is full gives up the reserve and runs it again. */
  spendOn<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (!hasCode(error, 'RIDDLE_NO_SPACE') || this.size() === 0) throw error;
    }
    this.giveUp();
    return work();
  }

  giveUp(): void {
    this.directory.remove(RESERVE);
  }
}
