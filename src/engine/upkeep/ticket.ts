import { type ErrorCode, messageOf, RiddleError } from '../../errors/riddle-error';

export const enum State {
  QUEUED,
  CLAIMED,
  DONE,
  FAILED,
}

const enum Cell {
  STATE,
  /** Rises while a worker makes progress. */
  PULSE,
  /** The task's result, or the length of its error. */
  RESULT,
  COUNT,
}

const ERROR_BYTES = 1024;

/** A task's progress, in shared memory. A writer that never yields to the event loop can still read it. */
export class Ticket {
  private readonly cells: Int32Array;
  private readonly errorText: Buffer;

  constructor(readonly memory = new SharedArrayBuffer(Cell.COUNT * 4 + ERROR_BYTES)) {
    this.cells = new Int32Array(memory, 0, Cell.COUNT);
    this.errorText = Buffer.from(memory, Cell.COUNT * 4);
  }

  get state(): State {
    return Atomics.load(this.cells, Cell.STATE);
  }

  get pulse(): number {
    return Atomics.load(this.cells, Cell.PULSE);
  }

  /** Takes the task, unless another thread has. */
  claim(): boolean {
    return Atomics.compareExchange(this.cells, Cell.STATE, State.QUEUED, State.CLAIMED) === State.QUEUED;
  }

  beat(): void {
    Atomics.add(this.cells, Cell.PULSE, 1);
  }

  succeed(result: number): void {
    this.cells[Cell.RESULT] = result;
    Atomics.store(this.cells, Cell.STATE, State.DONE);
  }

  fail(error: unknown): void {
    const code = error instanceof RiddleError ? error.code : 'RIDDLE_IO';
    this.cells[Cell.RESULT] = this.errorText.write(`${code} ${messageOf(error)}`);
    Atomics.store(this.cells, Cell.STATE, State.FAILED);
  }

  /** The result of a task that is done. Throws the error of one that failed. */
  outcome(): number {
    const result = this.cells[Cell.RESULT];
    if (this.state === State.DONE) return result;
    const [code, ...words] = this.errorText.toString('utf8', 0, result).split(' ');
    throw new RiddleError(code as ErrorCode, words.join(' '));
  }
}
