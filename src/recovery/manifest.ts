import { corrupt, RiddleError } from '../errors/riddle-error';
import { INDEX_NAMES, type IndexName } from '../index/hash-index';
import { fileName, parseFileName } from '../log/file-names';
import { findHandover } from '../log/handover';
import type { HashSeed } from '../log/hash';
import { type SegmentEntry, Slot, slotsFor } from '../log/segment';
import { Header } from '../log/segment-header';
import { type DictionaryEntry, MAX_DICTIONARY_BYTES, type ShapeList } from '../log/shape-record';
import { createFile, type FileFormat, pathIn, readFile, replaceFile } from '../media/envelope';
import type { Directory, Region } from '../media/medium';
import type { SpaceName } from '../state/catalog';
import * as shape from '../state/json-shape';
import type { OrderEntry } from '../state/key-order';
import { ROLE, type Role } from './role';

export const MANIFEST = 'riddle.manifest';
/** The newest version of a store. One starts at 1, and is raised before it first holds what a lower one cannot. */
export const NEWEST_VERSION = 2;
const DRAFT = /^riddle\.manifest(\.\w+)?\.tmp$/;
const FORMAT: FileFormat = { kind: 'MF', version: NEWEST_VERSION };

/** Adjacent segments that a round of collection is replacing. `copy.end` is 0 until it is filled, or if it is empty. */
export interface Move {
  readonly victims: readonly number[];
  readonly copy: SegmentEntry;
  readonly tombstoneBytes: number;
  readonly shapeBytes?: number;
}

export interface CheckpointEntry {
  readonly id: number;
  readonly bytes: number;
  readonly crc: number;
  /** See `BlockChecks`. A small file has none. */
  readonly sums?: string;
  /** The segment and the offset that it is as of. The log is durable up to there. */
  readonly segment: number;
  readonly offset: number;
  readonly order?: OrderEntry;
}

/** A closed table has a checksum. An open one names what must hold for it to be trusted after a crash. */
export interface TableEntry {
  readonly id: number;
  readonly crc: number | null;
  /** See `BlockChecks`. Only a large closed table has them, in a store of version 2. */
  readonly sums?: string;
  readonly identity: string | null;
}

/** Which files are the store. It is only ever replaced whole, so each change to it is atomic. */
export interface Manifest {
  /** Kept in the file's envelope, where every release looks for it. */
  readonly version: number;
  readonly storeId: number;
  readonly seed: HashSeed;
  readonly index: IndexName;
  readonly reserveBits: number;
  readonly nextId: number;
  /** Rounds of collection, and indexes built anew. When either rises, other handles load the index again. */
  readonly collections: number;
  readonly reindexed: number;
  /** Oldest first, and the head last. Empty only while the store is being created. */
  readonly segments: readonly SegmentEntry[];
  /** A durable, empty segment for the log to go on in. See `handover.ts`. From version 2 on. */
  readonly spare?: SegmentEntry;
  /** The log has gone on in the spare, and this is what the next manifest will say. It is never written. */
  readonly isAhead?: true;
  readonly moves: readonly Move[];
  /** The moves' copies are durable, and the table may point into them. */
  readonly copied: boolean;
  readonly checkpoint: CheckpointEntry | null;
  readonly table: TableEntry | null;
  /** From version 2 on. */
  readonly shapes?: ShapeList;
  /** The keyspaces whose key order is saved with each checkpoint. */
  readonly ordered?: readonly SpaceName[];
  /** Set once the store is published to a stream, or follows one. */
  readonly role?: Role;
  /** See `isPacked`. From version 2 on. */
  readonly packed?: boolean;
}

const { natural, int32, fields, listOf, orNull } = shape;
const offset: shape.Shape = (value) => natural(value) && (value as number) % 8 === 0;
const sums = shape.optional(shape.text);

const fieldName: shape.Shape = (value) => shape.text(value) && value !== '__proto__';
const dictionaryText: shape.Shape = (value) =>
  shape.text(value) && Buffer.byteLength(value as string, 'base64') <= MAX_DICTIONARY_BYTES;
const FIELD_NAMES = listOf(fieldName);
const DICTIONARY = fields<DictionaryEntry>({ keyspace: orNull(shape.text), text: dictionaryText });
export const SHAPE_LIST: shape.Shape = listOf((entry) => FIELD_NAMES(entry) || DICTIONARY(entry));

const SEGMENT = fields<SegmentEntry>({
  id: natural,
  origin: natural,
  after: natural,
  afterEnd: shape.optional(offset),
  slot: shape.integer(0, Slot.COUNT - 32),
  capacity: shape.integer(Header.BYTES, 2 ** 31 - 1),
  end: offset,
  cleanBefore: natural,
  sorted: shape.optional(shape.flag),
});

const ORDER = fields<OrderEntry>({ spaces: listOf(natural), runs: listOf(shape.integer(0, 2 ** 32 - 1)) });

const SHAPE = fields<Omit<Manifest, 'version' | 'isAhead'>>({
  storeId: int32,
  seed: shape.tuple(int32, int32),
  index: shape.oneOf(INDEX_NAMES),
  reserveBits: shape.integer(0, 8),
  nextId: natural,
  collections: shape.amount,
  reindexed: shape.amount,
  segments: listOf(SEGMENT),
  spare: shape.optional(SEGMENT),
  moves: listOf(
    fields<Move>({
      victims: listOf(natural),
      copy: SEGMENT,
      tombstoneBytes: natural,
      shapeBytes: shape.optional(natural),
    }),
  ),
  copied: shape.flag,
  shapes: shape.optional(SHAPE_LIST),
  checkpoint: orNull(
    fields<CheckpointEntry>({
      id: natural,
      bytes: shape.amount,
      crc: int32,
      sums,
      segment: natural,
      offset,
      order: shape.optional(ORDER),
    }),
  ),
  table: orNull(fields<TableEntry>({ id: natural, crc: orNull(int32), sums, identity: orNull(shape.text) })),
  ordered: shape.optional(listOf(orNull(shape.text))),
  role: shape.optional(ROLE),
  packed: shape.optional(shape.flag),
});

function allSegments({ segments, moves, spare }: Manifest): SegmentEntry[] {
  return [...segments, ...moves.map((move) => move.copy), ...(spare ? [spare] : [])];
}

function slotsOf({ slot, capacity }: SegmentEntry): number[] {
  return Array.from({ length: slotsFor(capacity) }, (_, i) => slot + i);
}

function isConsistent(manifest: Manifest): boolean {
  const { segments, moves, nextId, spare } = manifest;
  const all = allSegments(manifest);
  const distinct = (values: number[]): boolean => new Set(values).size === values.length;
  const sealedIds = segments.slice(0, -1).map((entry) => entry.id);
  const adjacent = ({ victims }: Move): boolean => {
    const first = sealedIds.indexOf(victims[0]);
    return first >= 0 && victims.every((id, i) => sealedIds[first + i] === id);
  };
  return (
    all.every(
      ({ id, end, capacity }) => id < nextId && end <= capacity && (end === 0 || end >= Header.BYTES),
    ) &&
    segments.every((entry, i) => (entry.end === 0) === (i === segments.length - 1)) &&
    segments.every((entry, i) => i === 0 || entry.origin > segments[i - 1].origin) &&
    (!spare || (spare.end === 0 && spare.after === segments.at(-1)?.id && spare.origin > spare.after)) &&
    distinct(all.map((entry) => entry.id)) &&
    distinct(all.flatMap(slotsOf)) &&
    distinct(moves.flatMap((move) => move.victims)) &&
    moves.every(adjacent)
  );
}

function readWritten(directory: Directory): Manifest {
  const path = pathIn(directory, MANIFEST);
  const file = readFile(directory, MANIFEST, FORMAT);
  if (!file) throw corrupt(path, 'is missing');
  // The version comes first, so that a manifest which has gained a field is the same JSON once it is read back.
  const manifest = {
    version: file.version,
    ...shape.parseShaped<Omit<Manifest, 'version'>>(file.body.toString(), SHAPE, path),
  };
  if (!isConsistent(manifest)) throw corrupt(path, 'lists segments that contradict each other');
  return manifest;
}

/** The checked manifest. Its absence is damage: `identify` tells whether there is a store at all. */
export function readManifest(directory: Directory): Manifest {
  for (;;) {
    const manifest = readWritten(directory);
    const { storeId, spare } = manifest;
    if (!spare) return manifest;
    try {
      const end = findHandover(directory, storeId, headOf(manifest), spare);
      return end === undefined ? manifest : withSpareAsHead(manifest, end);
    } catch (error) {
      // Under a later manifest, those files may have gone.
      if (readWritten(directory).spare?.id === spare.id) throw error;
    }
  }
}

function encode({ version, isAhead: _, ...body }: Manifest): [FileFormat, Buffer] {
  return [{ ...FORMAT, version }, Buffer.from(JSON.stringify(body))];
}

export function writeManifest(directory: Directory, manifest: Manifest): void {
  replaceFile(directory, MANIFEST, ...encode(manifest));
}

/** A draft of a manifest, flushed but not yet synced. */
export function createManifestFile(directory: Directory, name: string, manifest: Manifest): Region {
  return createFile(directory, name, ...encode(manifest));
}

/** `manifest` with its head sealed at `sealedEnd`, another head, and no spare. */
export function withHead(manifest: Manifest, sealedEnd: number, head: SegmentEntry): Manifest {
  const sealed = manifest.segments.map((old) => (old.end === 0 ? { ...old, end: sealedEnd } : old));
  return { ...withoutSpare(manifest), segments: [...sealed, head] };
}

export function withSpareAsHead(manifest: Manifest, sealedEnd: number): Manifest {
  return { ...withHead(manifest, sealedEnd, manifest.spare as SegmentEntry), isAhead: true };
}

/** The head that the log has left for the spare, while no written manifest says so. It may not be durable. */
export function leftBehind({ isAhead, segments }: Manifest): SegmentEntry | undefined {
  return isAhead ? segments[segments.length - 2] : undefined;
}

/** `manifest` as it is once it has been written. */
export function asWritten(manifest: Manifest): Manifest {
  const { isAhead, ...written } = manifest;
  return isAhead ? written : manifest;
}

/** `manifest` itself if it neither has a spare nor is ahead, and otherwise one that must be written. */
export function withoutSpare(manifest: Manifest): Manifest {
  const { isAhead, spare, ...rest } = manifest;
  return isAhead || spare ? rest : manifest;
}

/** The manifest of a store that has no segment yet. */
export function newManifest({ medium }: Directory, index: IndexName, reserveBits: number): Manifest {
  return {
    version: 1,
    storeId: medium.random() | 0,
    seed: [medium.random() | 0, medium.random() | 0],
    index,
    reserveBits,
    nextId: 1,
    collections: 0,
    reindexed: 0,
    segments: [],
    moves: [],
    copied: false,
    checkpoint: null,
    table: null,
  };
}

/** Whether the sorted segments have an index of their own, and collection merges. A table indexes them like any others. */
export function isPacked({ packed, index }: Manifest): boolean {
  return packed === true && (index === 'sphinx' || index === 'dht');
}

export function headOf(manifest: Manifest): SegmentEntry {
  return manifest.segments[manifest.segments.length - 1];
}

/** The segments that stay when those with these ids are collected. */
export function segmentsWithout({ segments }: Manifest, gone: ReadonlySet<number>): SegmentEntry[] {
  return segments.flatMap((entry, i) => {
    if (gone.has(entry.id)) return [];
    const before = segments[i - 1];
    return before?.id === entry.after && gone.has(before.id) ? { ...entry, afterEnd: before.end } : entry;
  });
}

/** The lowest run of free slots that holds `capacity` bytes. Low slots keep addresses narrow. */
export function freeSlot(manifest: Manifest, capacity: number): number {
  const needed = slotsFor(capacity);
  let slot = 0;
  for (const taken of allSegments(manifest).sort((a, b) => a.slot - b.slot)) {
    if (taken.slot - slot >= needed) break;
    slot = taken.slot + slotsFor(taken.capacity);
  }
  if (slot > Slot.COUNT - 32 || manifest.nextId >= 2 ** 31 - 2) {
    throw new RiddleError('RIDDLE_TOO_LARGE', 'The store has run out of segments. Export it into a new one.');
  }
  return slot;
}

/** The files that a crash or a finished round left behind, and that nothing refers to. */
export function orphansOf(directory: Directory, manifest: Manifest): string[] {
  const listed = new Set(allSegments(manifest).map((entry) => fileName(entry.id, 'segment')));
  if (manifest.checkpoint) listed.add(fileName(manifest.checkpoint.id, 'checkpoint'));
  for (const id of manifest.checkpoint?.order?.runs ?? []) listed.add(fileName(id, 'order'));
  if (manifest.table) listed.add(fileName(manifest.table.id, 'table'));
  return directory.list().filter((name) => (parseFileName(name) ? !listed.has(name) : DRAFT.test(name)));
}
