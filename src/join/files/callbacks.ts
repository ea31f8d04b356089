import type { JoinFilesOptions } from '../types';

/** A caller's callbacks. What one throws is kept, because the reader that it passes through blames the input. */
export class Callbacks {
  readonly notes: string[] = [];
  private failure: { thrown: unknown } | undefined;

  constructor(private readonly options: JoinFilesOptions) {}

  readonly note = (message: string): void => {
    this.notes.push(message);
    this.call(() => this.options.onNote?.(message));
  };

  progress(side: 'left' | 'right', doneBytes: number, totalBytes: number | undefined): void {
    this.call(() => this.options.onProgress?.(side, doneBytes, totalBytes));
  }

  throwIfFailed(): void {
    if (this.failure) throw this.failure.thrown;
  }

  private call(callback: () => void): void {
    try {
      callback();
    } catch (thrown) {
      this.failure ??= { thrown };
      throw thrown;
    }
  }
}
