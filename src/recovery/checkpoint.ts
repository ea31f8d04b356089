import { corrupt } from '../errors/riddle-error';
import type { IndexImage, MappedPart, MemoryIndex } from '../index/hash-index';
import { fileName } from '../log/file-names';
import type { Log } from '../log/log';
import { Header } from '../log/segment-header';
import { BlockChecks, encodeSums, fillSums, newSums } from '../media/block-sums';
import { Envelope, type FileFormat, openEnvelope, pathIn, sealEnvelope } from '../media/envelope';
import type { Directory, Region } from '../media/medium';
import { Space, type SpaceName, STORED_ENCODINGS, type StoredEncoding } from '../state/catalog';
import type { Contents } from '../state/contents';
import { ExpiryEntry } from '../state/expiry-heap';
import { ExpiryQueue, type MappedHeap } from '../state/expiry-queue';
import * as shape from '../state/json-shape';
import type { Departure } from '../state/record-reader';
import type { CheckpointEntry, Manifest } from './manifest';

/**
 * The contents as of one point of the log. The manifest has that point and the checksum of the whole file,
 * and for a large file that of each block.
 *
 *   | envelope | summary, as JSON | pad to 8 | expiry queue | image of a memory index |
 */
const FORMAT: FileFormat = { kind: 'CP', version: 1 };

/** A smaller file is read whole in about the time that mapping it would take. */
const LEAST_MAPPED_BYTES = 256 * 1024;
/** Segments this small are for crash tests, which want small stores to do all that large ones do. */
export const TINY_SEGMENT_BYTES = 4096;

interface Summary {
  spaces: [id: number, name: SpaceName, encoding: StoredEncoding, count: number, digest: number][];
  usage: [segment: number, tombstoneBytes: number, live: [space: number, bytes: number][]][];
  expiries: number;
  /** In the memory index. A file without this has no sums. */
  entries?: number;
  departures?: Departure[];
  /** By segment, as `usage` is. */
  shapeBytes?: number[];
}

const { natural, listOf, tuple } = shape;
const SUMMARY = shape.fields<Summary>({
  spaces: listOf(
    tuple(natural, shape.orNull(shape.text), shape.oneOf(STORED_ENCODINGS), shape.amount, shape.int32),
  ),
  usage: listOf(tuple(natural, natural, listOf(tuple(natural, natural)))),
  expiries: natural,
  shapeBytes: shape.optional(listOf(natural)),
  entries: shape.optional(shape.amount),
  departures: shape.optional(listOf(tuple(shape.amount, natural, shape.int32, shape.int32))),
});

function summarize({ catalog, log, expiries, records, index, table }: Contents): Summary {
  return {
    spaces: [...catalog.byId.values()].map((s) => [s.id, s.name, s.encoding, s.count, s.digest]),
    usage: log.segments.map(({ entry, usage }) => [
      entry.id,
      usage.tombstoneBytes,
      [[0, usage.liveBytesOf(0)], ...usage.spaceBytes].filter(([, bytes]) => bytes > 0) as [number, number][],
    ]),
    expiries: expiries.length,
    ...(log.segments.some(({ usage }) => usage.shapeBytes > 0) && {
      shapeBytes: log.segments.map(({ usage }) => usage.shapeBytes),
    }),
    ...(!table && { entries: index.size }),
    ...(records.departures.length > 0 && { departures: records.departures }),
  };
}

function expiriesOffset(summaryBytes: number): number {
  return Math.ceil((Envelope.BYTES + summaryBytes) / 8) * 8;
}

/** Writes the contents of one moment to a new file, in steps, while they go on changing. It does not sync. */
export class CheckpointWriter {
  /** What the manifest will say, but for the checksums. */
  readonly entry: Omit<CheckpointEntry, 'crc'>;
  /** For `sealInSteps` to fill, if the file is to be checked block by block. */
  readonly sums: Int32Array | undefined;
  private readonly region: Region;
  private readonly image: IndexImage | undefined;

  /**
   * The file gets the manifest's next id, and no later version. `prepared` is the file, if it was made beforehand.
   * It is used if its span is enough, and closed either way.
   */
  constructor(
    directory: Directory,
    contents: Contents,
    { nextId: id, version }: Manifest,
    prepared?: Region,
  ) {
    // These two may mend what they meet, and so change the counts in the summary.
    const expiries = contents.expiries.image();
    this.image = contents.table ? undefined : (contents.index as MemoryIndex).startImage(version);
    const summary = Buffer.from(JSON.stringify(summarize(contents)));
    const imageOffset = expiriesOffset(summary.length) + expiries.length;
    const bytes = imageOffset + (this.image?.byteLength ?? 0);
    try {
      const fits = prepared !== undefined && bytes <= prepared.bytes.length;
      if (!fits) prepared?.close();
      else if (bytes > prepared.length) prepared.resize(bytes);
      this.region = fits ? prepared : directory.create(fileName(id, 'checkpoint'), bytes);
    } catch (error) {
      prepared?.close();
      this.image?.cancel();
      throw error;
    }
    this.region.advise('huge');
    const target = this.region.bytes;
    target.set(summary, Envelope.BYTES);
    sealEnvelope(target, FORMAT, summary.length);
    target.set(expiries, imageOffset - expiries.length);
    this.image?.attach(target.subarray(imageOffset, bytes));
    this.entry = { id, bytes, segment: contents.log.head.entry.id, offset: contents.log.head.end };
    const isTiny = contents.log.head.entry.capacity <= TINY_SEGMENT_BYTES;
    this.sums = bytes >= LEAST_MAPPED_BYTES || isTiny ? newSums(bytes) : undefined;
  }

  /** The entry for the manifest, once the file has been sealed. */
  sealedEntry(crc: number): CheckpointEntry {
    return { ...this.entry, crc, ...(this.sums && { sums: encodeSums(this.sums) }) };
  }

  /** Writes some more, and returns whether the file is whole. */
  step(): boolean {
    if (this.image?.step() === false) return false;
    // Last, because the cut splits a huge page, and each of its small ones would then fault.
    if (this.region.length > this.entry.bytes) this.region.resize(this.entry.bytes);
    return true;
  }

  close(): void {
    this.image?.cancel();
    this.region.close();
  }
}

/** Maps a file that must be there. */
export function mapExisting(directory: Directory, name: string, writable: boolean): Region {
  const region = directory.map(name, writable);
  if (!region) throw corrupt(pathIn(directory, name), 'is missing');
  return region;
}

/**
 * Syncs a whole derived file and returns its checksum, with those of its blocks in `sums`.
 * If the sync fails, the file goes: its pages may have too.
 */
export function* sealInSteps(
  directory: Directory,
  name: string,
  sync: (region: Region) => Iterable<void>,
  sums?: Int32Array,
): Generator<void, number> {
  const region = mapExisting(directory, name, true);
  try {
    yield* sync(region);
    return sums ? fillSums(region.bytes.subarray(0, region.length), sums) : region.crc32c(0, region.length);
  } catch (error) {
    directory.remove(name);
    throw error;
  } finally {
    region.close();
  }
}

/** `sealInSteps` in one step, for when no writer is waiting for the disk. */
export function sealFile(directory: Directory, name: string, sums?: Int32Array): number {
  const syncAtOnce = (region: Region): never[] => {
    region.flush(0, region.length);
    region.sync();
    return [];
  };
  return sealInSteps(directory, name, syncAtOnce, sums).next().value as number;
}

/** A checkpoint, mapped until it is closed. */
export class Checkpoint {
  /** The place in the log of the segment that it is as of. */
  readonly segmentIndex: number;
  readonly indexImage: Uint8Array;
  readonly expiries: Uint8Array;
  private readonly summary: Summary;

  private constructor(
    private readonly region: Region,
    entry: CheckpointEntry,
    private readonly checks?: BlockChecks,
  ) {
    const { path, bytes, length } = region;
    if (length !== entry.bytes || (!checks && region.crc32c(0, length) !== entry.crc))
      throw corrupt(path, 'fails its checksum');
    const summaryBytes = openEnvelope(region, FORMAT);
    const start = expiriesOffset(summaryBytes);
    // With the first entry of the heap, which tells whether any key is due.
    if (checks?.isSound(bytes, 0, Math.min(length, start + ExpiryEntry.BYTES)) === false)
      throw corrupt(path, 'fails its checksum');
    const json = bytes.toString('utf8', Envelope.BYTES, Envelope.BYTES + summaryBytes);
    this.summary = shape.parseShaped<Summary>(json, SUMMARY, path);
    const imageOffset = start + this.summary.expiries * ExpiryEntry.BYTES;
    this.segmentIndex = this.summary.usage.length - 1;
    if (imageOffset > length) throw corrupt(path, `is cut short at offset ${length}`);
    this.expiries = bytes.subarray(start, imageOffset);
    this.indexImage = bytes.subarray(imageOffset, length);
  }

  /** Checks all of it. */
  static open(directory: Directory, entry: CheckpointEntry): Checkpoint {
    const region = mapExisting(directory, fileName(entry.id, 'checkpoint'), false);
    try {
      return new Checkpoint(region, entry);
    } catch (error) {
      region.close();
      throw error;
    }
  }

  /** Maps it copy-on-write, and checks only its summary. The rest is to be used through `part`. */
  static borrow(directory: Directory, entry: CheckpointEntry, sums: string): Checkpoint {
    const name = fileName(entry.id, 'checkpoint');
    const region = directory.mapPrivate(name);
    if (!region) throw corrupt(pathIn(directory, name), 'is missing');
    try {
      return new Checkpoint(region, entry, new BlockChecks(entry.bytes, entry.crc, sums));
    } catch (error) {
      region.close();
      throw error;
    }
  }

  get entries(): number {
    const { entries } = this.summary;
    if (entries === undefined) throw corrupt(this.region.path, 'does not count its entries');
    return entries;
  }

  /** `indexImage` or `expiries`, with its checks. */
  part(bytes: Uint8Array): MappedPart {
    const { checks, region } = this;
    const at = bytes.byteOffset;
    return { bytes, isSound: (from, to) => checks?.isSound(region.bytes, at + from, at + to) ?? true };
  }

  /** Throws RIDDLE_CORRUPT unless it was made from this log. */
  requireFit(log: Log, entry: CheckpointEntry): void {
    const last = log.segments[this.segmentIndex];
    const fits =
      this.summary.usage.every(([id], i) => log.segments[i]?.entry.id === id) &&
      last?.entry.id === entry.segment &&
      entry.offset >= Header.BYTES &&
      entry.offset <= last.end;
    if (!fits) throw corrupt(this.region.path, 'does not fit the log');
  }

  spaces(): Space[] {
    return this.summary.spaces.map(([id, name, encoding, count, digest]) =>
      Object.assign(new Space(id, name, encoding), { count, digest }),
    );
  }

  /** Fills new contents with everything but the index. Without `heap`, they get a copy of the expiry heap. */
  restore(contents: Contents, heap?: MappedHeap): void {
    for (const space of this.spaces()) contents.catalog.define(space);
    this.summary.usage.forEach(([, tombstoneBytes, live], i) => {
      const { usage } = contents.log.segments[i];
      usage.tombstoneBytes = tombstoneBytes;
      usage.shapeBytes = this.summary.shapeBytes?.[i] ?? 0;
      for (const [space, bytes] of live) usage.add(space, bytes);
    });
    contents.records.departures = this.summary.departures ?? [];
    contents.expiries = heap ? new ExpiryQueue(undefined, heap) : new ExpiryQueue(this.expiries);
  }

  close(): void {
    this.region.close();
  }
}
