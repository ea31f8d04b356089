import { hasCode } from '../../errors/riddle-error';
import { type FileFormat, openEnvelope, sealEnvelope } from '../../media/envelope';
import type { Directory, Region } from '../../media/medium';

/**
 * The words that the handles of one store share. They mean nothing once the last writer has gone, so they are
 * never synced: the next writer to come recovers from the log and sets them again.
 */
export const enum Cell {
  /** Rises after each change of the manifest. Its low bit picks one of each pair below. */
  GENERATION = 16,
  /** Two cells: the committed end of the head. */
  END = 17,
  /** Two cells: the id of that head. */
  HEAD = 19,
  /** Odd while a shared table is being changed. */
  CHANGING = 21,
  /** Odd while a change may make a present key look absent, or shows part of a commit. */
  UNSETTLED = 22,
  /** Failed syncs so far, and that count when the log's tail was last written again. */
  FAILURES = 23,
  HEALED = 24,
  /** Names the job of upkeep that is under way, or is 0. The pulse rises with each of its steps. */
  JOB = 25,
  PULSE = 26,
  /** Not 0 while the head's spare room may be cached in huge pages. */
  HUGE = 27,
  /** The writer lock, on a cache line of its own: the seat that holds it, and the one whose turn is next. */
  OWNER = 32,
  NEXT = 33,
  COUNT = 48,
}

export const CONTROL = 'riddle.control';
const FORMAT: FileFormat = { kind: 'CT', version: 1 };

/** On x86-64 plain loads and stores keep their order, at a tenth of the cost of `Atomics`. */
const STRONGLY_ORDERED = process.arch === 'x64';

function mapIfSound(directory: Directory, writable: boolean): Region | undefined {
  const region = directory.map(CONTROL, writable);
  if (!region) return undefined;
  try {
    openEnvelope(region, FORMAT);
    if (region.length >= Cell.COUNT * 4) return region;
  } catch (error) {
    if (!hasCode(error, 'RIDDLE_CORRUPT')) {
      region.close();
      throw error;
    }
  }
  region.close();
  return undefined;
}

/** The mapped control file. */
export class Control {
  readonly cells: Int32Array;

  private constructor(private readonly region: Region | undefined) {
    this.cells = region ? new Int32Array(region.bytes.buffer, 0, Cell.COUNT) : new Int32Array(Cell.COUNT);
  }

  /** Maps the file. If it is missing or damaged, the cells are private and `isShared` is false. */
  static open(directory: Directory, writable: boolean): Control {
    return new Control(mapIfSound(directory, writable));
  }

  static create(directory: Directory): Control {
    const region = directory.create(CONTROL, Cell.COUNT * 4);
    sealEnvelope(region.bytes, FORMAT, 0);
    return new Control(region);
  }

  get isShared(): boolean {
    return this.region !== undefined;
  }

  /** Whether a writer has set the cells since the file was made. */
  get isPublished(): boolean {
    return this.load(Cell.GENERATION) !== 0;
  }

  load(cell: number): number {
    return Atomics.load(this.cells, cell);
  }

  /** `load` for the path of every read. */
  acquire(cell: number): number {
    return STRONGLY_ORDERED ? this.cells[cell] : Atomics.load(this.cells, cell);
  }

  /** Stores a word after everything that this thread stored before. */
  release(cell: number, value: number): void {
    if (STRONGLY_ORDERED) this.cells[cell] = value;
    else Atomics.store(this.cells, cell, value);
  }

  /** Announces a new manifest. The spare cells are filled first, so no reader ever sees half of it. */
  publishGeneration(headId: number, end: number): number {
    const generation = (this.cells[Cell.GENERATION] + 1) | 0;
    this.cells[Cell.HEAD + (generation & 1)] = headId;
    this.cells[Cell.END + (generation & 1)] = end;
    Atomics.store(this.cells, Cell.GENERATION, generation);
    return generation;
  }

  /** Warns lock-free readers of a shared table. `unsettling` changes also put their "absent" in doubt. */
  beginChange(unsettling: boolean): void {
    const cells = this.cells;
    if (unsettling) cells[Cell.UNSETTLED] |= 1;
    this.release(Cell.CHANGING, cells[Cell.CHANGING] | 1);
  }

  endChange(): void {
    const cells = this.cells;
    if (cells[Cell.UNSETTLED] & 1) this.release(Cell.UNSETTLED, cells[Cell.UNSETTLED] + 1);
    this.release(Cell.CHANGING, (cells[Cell.CHANGING] | 1) + 1);
  }

  close(): void {
    this.region?.close();
  }
}
