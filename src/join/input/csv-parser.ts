import type { Block } from './blocks';
import { Byte } from './bytes';
import { badLine, type Origin, rowTooLong } from './options';
import { RowBatch, type RowParser } from './row-batch';

export interface CsvDialect {
  readonly delimiter: number;
  readonly quotes: boolean;
  readonly trim: boolean;
}

/** Splits CSV into rows and cells, one row at a time. A quote is special only at the start of a cell. */
export class CsvScanner {
  /** Where the next row starts, and on which line. */
  at = 0;
  line = 1;
  /** Of the last row: whether it held no quote, and whether a cell past the batch's width held anything. */
  plain = true;
  overflowed = false;
  private cellEnd = 0;

  constructor(
    private readonly origin: Origin,
    private readonly dialect: CsvDialect,
    private readonly batch: RowBatch,
  ) {}

  /** Reads a row into the batch's cells from `firstCell` on, and returns how many cells it has. */
  row(firstCell: number): number {
    const { source, starts, ends, width } = this.batch;
    const { delimiter, quotes, trim } = this.dialect;
    const length = source.length;
    let at = this.at;
    let cells = 0;
    let byte = 0;
    this.plain = !trim;
    this.overflowed = false;
    do {
      if (trim) while (at < length && source[at] === Byte.SPACE) at++;
      let start = at;
      let end: number;
      if (quotes && at < length && source[at] === Byte.QUOTE) {
        at = this.quotedCell(++start);
        end = this.cellEnd;
        byte = at < length ? source[at] : Byte.LF;
      } else {
        for (; ; at++) {
          byte = at < length ? source[at] : Byte.LF;
          if (byte === delimiter) break;
          if (byte > Byte.QUOTE) continue;
          if (byte === Byte.LF || byte === Byte.CR) break;
          if (byte === Byte.QUOTE) this.plain = false;
        }
        end = at;
        if (trim) while (end > start && source[end - 1] === Byte.SPACE) end--;
      }
      if (cells < width) {
        starts[firstCell + cells] = start;
        ends[firstCell + cells] = end;
      } else if (end > start) this.overflowed = true;
      cells++;
      at++;
    } while (byte === delimiter);
    this.at = byte === Byte.CR && at < length && source[at] === Byte.LF ? at + 1 : at;
    this.line++;
    return cells;
  }

  /** Reads from just inside an opening quote, sets `cellEnd`, and returns where the cell's terminator is. */
  private quotedCell(start: number): number {
    const { source } = this.batch;
    const { delimiter } = this.dialect;
    const length = source.length;
    const firstLine = this.line;
    let edited: Buffer | undefined;
    let end = start;
    let at = start;
    this.plain = false;
    for (; ; at++, end++) {
      if (at >= length) throw this.badQuote(firstLine, 'a quote opens here and is never closed');
      const byte = source[at];
      if (byte === Byte.QUOTE) {
        if (++at >= length || source[at] !== Byte.QUOTE) break;
        edited ??= this.batch.editable();
      } else if (byte === Byte.LF || (byte === Byte.CR && source[at + 1] !== Byte.LF)) this.line++;
      if (edited !== undefined) edited[end] = byte;
    }
    this.cellEnd = end;
    while (at < length && source[at] === Byte.SPACE && delimiter !== Byte.SPACE) at++;
    if (at >= length || source[at] === delimiter || source[at] === Byte.LF || source[at] === Byte.CR)
      return at;
    const next = this.line === firstLine ? 'the next quote' : `the next quote, on line ${this.line},`;
    throw this.badQuote(firstLine, `a quote opens here and is not closed: ${next} has text right after it`);
  }

  private badQuote(line: number, problem: string): Error {
    const advice = `Close it, or give ${this.origin.flagPrefix}literal-quotes if quotes are ordinary text here.`;
    return badLine(this.origin, line, `${problem}. ${advice}`);
  }
}

/** Parses the rows below a header. It skips blank rows, and fills short ones with empty cells. */
export class CsvParser implements RowParser {
  /** The line of the first row that had fewer cells than the header, or 0. */
  firstShortLine = 0;
  onBadRow: ((error: Error) => void) | undefined;
  private readonly batch: RowBatch;
  private readonly scanner: CsvScanner;

  constructor(
    private readonly origin: Origin,
    dialect: CsvDialect,
    width: number,
    private readonly maxRowBytes: number,
  ) {
    this.batch = new RowBatch(width);
    this.scanner = new CsvScanner(origin, dialect, this.batch);
  }

  *parse(block: Block): Generator<RowBatch, void> {
    this.batch.load(block.bytes);
    this.scanner.at = 0;
    this.scanner.line = block.line;
    while (this.fill() > 0) yield this.batch;
  }

  private fill(): number {
    const { batch, scanner } = this;
    const { width, capacity, starts, ends, lines, plain } = batch;
    const length = batch.source.length;
    let count = 0;
    while (count < capacity && scanner.at < length) {
      const { at, line } = scanner;
      const first = count * width;
      const cells = scanner.row(first);
      if (scanner.at - at > this.maxRowBytes + 2) throw rowTooLong(this.origin, line, this.maxRowBytes);
      if (scanner.overflowed) {
        if (!this.onBadRow) throw this.tooWide(line, cells);
        this.onBadRow(this.tooWide(line, cells));
        continue;
      }
      const startsBlank = ends[first] === starts[first] || batch.bytes[starts[first]] <= Byte.SPACE;
      if (startsBlank && this.isBlank(first, Math.min(cells, width))) continue;
      if (cells < width) {
        this.firstShortLine ||= line;
        starts.fill(0, first + cells, first + width);
        ends.fill(0, first + cells, first + width);
      }
      plain[count] = scanner.plain && cells >= width ? 1 : 0;
      lines[count++] = line;
    }
    batch.count = count;
    return count;
  }

  /** Nothing but delimiters, spaces, and the end-of-file mark of DOS. A lone `""` is a row, as writers mean it. */
  private isBlank(first: number, cells: number): boolean {
    const { bytes, starts, ends, width } = this.batch;
    if (width === 1 && this.batch.source[starts[first] - 1] === Byte.QUOTE) return false;
    for (let cell = first; cell < first + cells; cell++) {
      for (let at = starts[cell]; at < ends[cell]; at++) {
        if (bytes[at] !== Byte.SPACE && bytes[at] !== Byte.TAB && bytes[at] !== 0x1a) return false;
      }
    }
    return true;
  }

  private tooWide(line: number, cells: number): Error {
    const flag = this.origin.flagPrefix;
    const problem = `the row has ${cells} cells, but the header has ${this.batch.width}`;
    const advice = `Quote cells that hold the delimiter, or check ${flag}delimiter and ${flag}header-line.`;
    return badLine(this.origin, line, `${problem}. ${advice}`);
  }
}
