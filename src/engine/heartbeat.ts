import { readManifest } from '../recovery/manifest';
import { elapsedMs, inBackground } from '../workers/clock';
import { Cell, Control } from './sharing/control';
import type { Replica } from './sharing/replica';
import { pruneExpiries } from './upkeep/reaper';
import type { Writer } from './writing/writer';

const PERIOD_MS = 200;
const BUSY_PERIOD_MS = 1;
/** A store with no change for this long is idle, and beats this rarely. */
const IDLE_MS = 1000;

/**
 * What a handle does by itself: it follows other handles, so as not to keep their removed files mapped, and gives
 * upkeep a turn when no write does. Its timer never keeps the process alive.
 */
export class Heartbeat {
  private cancel: () => void;
  private revision = -1;
  private changedAt = 0;
  private pagesSeenAt = 0;

  constructor(
    private readonly replica: Replica,
    private readonly writerOf: () => Writer | undefined,
  ) {
    this.cancel = this.schedule(PERIOD_MS);
  }

  private isIdle(): boolean {
    return elapsedMs() - this.changedAt >= IDLE_MS;
  }

  private schedule(delayMs: number): () => void {
    return inBackground(delayMs, () => {
      const isBusy = this.beat();
      this.cancel = this.schedule(isBusy ? BUSY_PERIOD_MS : this.isIdle() ? IDLE_MS : PERIOD_MS);
    });
  }

  /** Returns whether there is more to do at once. */
  private beat(): boolean {
    const { replica } = this;
    try {
      const writer = this.writerOf();
      writer?.guard.durability.requirePresent();
      if (writer?.loading.isUnderWay()) return false;
      if (!writer) this.findControl();
      replica.refresh();
      const { contents } = replica;
      if (contents.revision !== this.revision)
        [this.revision, this.changedAt] = [contents.revision, elapsedMs()];
      // The mapping of a checkpoint that has been replaced holds its disk space.
      if (contents.loan?.id !== replica.manifest.checkpoint?.id && contents.loan?.repay()) return true;
      if (!writer) {
        if (!contents.table) pruneExpiries(contents);
        return false;
      }
      writer.guard.durability.dropOldSyncer();
      if (elapsedMs() - this.pagesSeenAt >= PERIOD_MS) {
        this.pagesSeenAt = elapsedMs();
        writer.pages.afterBeat();
      }
      return writer.background(this.isIdle());
    } catch {
      // No one is waiting for this. The next read or write meets the same fault and reports it.
      return false;
    }
  }

  /**
   * A writer makes the control file anew if it was missing or damaged, and on an overlay it gets a copy of its own.
   * It publishes there once it has recovered.
   */
  private findControl(): void {
    const { replica } = this;
    const { control: old, directory } = replica;
    if (old.isShared && !(replica.mayMapLowerLayer && old.wasCopiedUp())) return;
    const control = Control.open(directory, false);
    let isAhead = false;
    try {
      // In this order, so that two mappings of one file never differ in the new one's favour.
      const lead = (control.load(Cell.GENERATION) - old.load(Cell.GENERATION)) | 0;
      isAhead = lead > 0 && readManifest(directory).storeId === replica.manifest.storeId;
    } finally {
      if (isAhead) replica.switchControl(control);
      else control.close();
    }
  }

  stop(): void {
    this.cancel();
  }
}
