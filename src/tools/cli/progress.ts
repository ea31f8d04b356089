import type { SingleBar } from 'cli-progress';

/** Work that ends sooner than this shows no bar. */
const QUIET_MS = 300;
const REDRAW_MS = 100;

/** A bar on standard error. It shows only on a terminal, and only once the work has proved long. */
export class Progress {
  private bar: SingleBar | undefined;
  private readonly startedAt = performance.now();
  private nextDrawAt = this.startedAt + QUIET_MS;

  constructor(
    private readonly label: string,
    private readonly enabled: boolean = true,
  ) {}

  /** Cheap enough to call for each row, and fit to pass as `onProgress`. An unknown `total` shows nothing. */
  readonly update = (done: number, total: number | undefined): void => {
    if (!this.enabled || !process.stderr.isTTY || !total || performance.now() < this.nextDrawAt) return;
    this.nextDrawAt = performance.now() + REDRAW_MS;
    const elapsedMs = performance.now() - this.startedAt;
    // The bar's own estimate is NaN whenever two updates in a row are equal.
    const payload = {
      left: done > 0 ? `, ${Math.ceil((elapsedMs * Math.max(0, total - done)) / done / 1000)} s left` : '',
    };
    this.bar ??= this.start(done, total, payload);
    this.bar.setTotal(total);
    this.bar.update(Math.min(done, total), payload);
    // The bar's own timer never fires during synchronous work.
    this.bar.render();
  };

  /** Takes the bar off the screen. A later `update` brings it back. */
  clear(): void {
    this.bar?.stop();
    this.bar = undefined;
  }

  private start(done: number, total: number, payload: object): SingleBar {
    const { SingleBar, Presets } = require('cli-progress') as typeof import('cli-progress');
    const format = `${this.label} {bar} {percentage}%{left}`;
    // With `linewrap` the bar changes no mode of the terminal, so an interrupt leaves nothing to restore.
    const bar = new SingleBar({ format, clearOnComplete: true, linewrap: true }, Presets.shades_classic);
    bar.start(total, done, payload);
    return bar;
  }
}

/** Runs `work` under a bar, which is gone by the time that it returns or throws. */
export async function withProgress<T>(
  label: string,
  work: (progress: Progress) => T | Promise<T>,
): Promise<T> {
  const progress = new Progress(label);
  try {
    return await work(progress);
  } finally {
    progress.clear();
  }
}
