import { type FileFormat, sealEnvelope } from '../../media/envelope';
import type { Region } from '../../media/medium';
import { bodyLengthOf, mapOrRemove, numberedName, Page } from '../files';
import type { Site } from '../layout';

/**
 *   0          24         28            32      4096
 *   | envelope | cache id | file number | zeros | a page for each set |
 */
const enum SetFile {
  CACHE_ID = 24,
  NUMBER = 28,
  BODY_BYTES = 8,
  /** A file holds up to 1 GiB of sets, so that its offsets are small integers. */
  SHIFT = 18,
  SETS = 1 << 18,
}

const FORMAT: FileFormat = { kind: 'CS', version: 1 };

/** How many sets fit in a budget, beside their files' headers. */
export function setCountFor(budgetBytes: number): number {
  const pages = Math.floor(budgetBytes / Page.BYTES);
  return pages - Math.ceil(pages / (SetFile.SETS + 1));
}

/** Where a set's page starts in its file. */
export function pageOf(set: number): number {
  return ((set & (SetFile.SETS - 1)) + 1) * Page.BYTES;
}

/** The files that hold the sets, at their full length from the start. */
export class SetFiles {
  readonly regions: Region[] = [];

  constructor(
    private readonly site: Site,
    private readonly setCount: number,
  ) {}

  /** Maps the files, and makes those that are missing or damaged anew. `onEmpty` is told the sets of those. */
  open(onEmpty: (firstSet: number, endSet: number) => void): void {
    const made: string[] = [];
    try {
      for (let first = 0; first < this.setCount; first += SetFile.SETS) {
        const end = Math.min(this.setCount, first + SetFile.SETS);
        const length = pageOf(end - 1) + Page.BYTES;
        const number = this.regions.length;
        const existing = this.map(number, length);
        this.regions.push(existing ?? this.create(number, length));
        this.regions[number].advise('random');
        if (existing) continue;
        made.push(numberedName('sets', number));
        onEmpty(first, end);
      }
    } catch (error) {
      this.close();
      // Or a cache that does not fit would leave the disk full.
      for (const name of made) this.site.directory.remove(name);
      throw error;
    }
  }

  private map(number: number, length: number): Region | undefined {
    const { directory, seed } = this.site;
    return mapOrRemove(
      directory,
      numberedName('sets', number),
      0,
      (region) =>
        bodyLengthOf(region, FORMAT) === SetFile.BODY_BYTES &&
        region.length === length &&
        region.view.getInt32(SetFile.CACHE_ID, true) === seed[0] &&
        region.view.getInt32(SetFile.NUMBER, true) === number,
    );
  }

  private create(number: number, length: number): Region {
    const region = this.site.directory.create(numberedName('sets', number), length);
    region.view.setInt32(SetFile.CACHE_ID, this.site.seed[0], true);
    region.view.setInt32(SetFile.NUMBER, number, true);
    sealEnvelope(region.bytes, FORMAT, SetFile.BODY_BYTES);
    return region;
  }

  regionOf(set: number): Region {
    return this.regions[set >> SetFile.SHIFT];
  }

  remove(): void {
    const count = this.regions.length;
    this.close();
    for (let number = 0; number < count; number++) this.site.directory.remove(numberedName('sets', number));
  }

  close(): void {
    for (const region of this.regions.splice(0)) region.close();
  }
}
