import { RiddleError } from '../../errors/riddle-error';
import { Envelope, sealEnvelope } from '../../media/envelope';
import type { Region } from '../../media/medium';
import { Builder, type CountStep, type PackStep, type ScatterStep } from './build-steps';
import { inOrder, lanesFor } from './crew';
import {
  bucketsFor,
  type Geometry,
  geometryOf,
  Header,
  Layout,
  partitionOffset,
  Shape,
  TABLE_FORMAT,
} from './layout';
import { type RowSlice, type RowSource, SLICE_ROWS, sharedWords } from './rows';
import type { Table } from './table';
import { TableImage } from './table-image';

export type BuildStep = CountStep | ScatterStep | PackStep;

/** A table to build: the rows of `base`, if there is one, then those of each source. */
export interface BuildPlan {
  readonly geometry: Geometry;
  /** Has the buckets and the seed of `geometry`. */
  readonly base: Table | undefined;
  readonly sources: readonly RowSource[];
}

/** Threads that have the new table mapped. */
export interface BuildHands {
  readonly threads: number;
  run(step: BuildStep): Promise<Int32Array | undefined>;
}

/** Zeroed bytes of the table's length, and the way to persist them. */
export type BuildTarget = Pick<Region, 'bytes' | 'flush' | 'sync'>;

/** About 16 MiB of entries. */
const PARTITIONS_PER_PACK = 64;
/** A merge keeps the buckets until they hold this many times the rows that they were made for. */
const GROWTH_BEFORE_REBUILD = 1.25;

/** Plans a table of the rows of `old` and `sources`: a merge for a small change, a rebuild for a large one. */
export function planBuild(
  seed: Int32Array,
  old: Table | undefined,
  sources: readonly RowSource[],
): BuildPlan {
  const rows = sources.reduce((sum, source) => sum + source.count, old?.geometry.rows ?? 0);
  if (rows > Shape.MAX_ROWS) {
    const message = `A join index holds at most ${Shape.MAX_ROWS} rows, not ${rows}. Split the table.`;
    throw new RiddleError('RIDDLE_TOO_LARGE', message);
  }
  if (old && bucketsFor(rows) <= old.geometry.buckets * GROWTH_BEFORE_REBUILD) {
    return { geometry: geometryOf(rows, old.geometry.buckets, seed), base: old, sources };
  }
  const geometry = geometryOf(rows, bucketsFor(rows), seed);
  return { geometry, base: undefined, sources: old ? [old.rows(), ...sources] : sources };
}

/** Does one step on this thread. */
export function runStep(
  builder: Builder,
  step: BuildStep,
  image: TableImage,
  base: Table | undefined,
): Int32Array | undefined {
  if (step.step === 'count') return builder.count(step);
  if (step.step === 'scatter') builder.scatter(image, step);
  else builder.pack(image, base, step);
  return undefined;
}

/** Writes the header, which gives each partition exactly the room counted for it. */
function allocate(image: TableImage, base: Table | undefined, histograms: Int32Array[]): Int32Array {
  const { bytes, geometry } = image;
  bytes.writeUInt32LE(geometry.rows, Header.ROWS);
  bytes.writeUInt32LE(geometry.buckets, Header.BUCKETS);
  for (const [word, value] of geometry.seed.entries()) bytes.writeInt32LE(value, Header.SEED + 4 * word);
  const firstRows = new Int32Array(geometry.partitions);
  for (let partition = 0, row = 0; partition < geometry.partitions; partition++) {
    firstRows[partition] = row;
    bytes.writeUInt32LE(row, partitionOffset(partition));
    if (base) row += base.firstRow(partition + 1) - base.firstRow(partition);
    for (const counts of histograms) row += counts[partition];
  }
  image.directory[3 * geometry.buckets] = geometry.rows;
  return firstRows;
}

function* slicesOf(sources: readonly RowSource[]): Generator<RowSlice> {
  for (const source of sources) yield* source.slices();
}

function* packSteps({ partitions }: Geometry): Generator<PackStep> {
  for (let from = 0; from < partitions; from += PARTITIONS_PER_PACK) {
    yield { step: 'pack', from, to: Math.min(partitions, from + PARTITIONS_PER_PACK) };
  }
}

/** Builds a table in two passes over the rows. On return it is durable. Without `hands`, this thread works. */
export async function buildTable(target: BuildTarget, plan: BuildPlan, hands?: BuildHands): Promise<void> {
  const { geometry, base, sources } = plan;
  const image = new TableImage(target.bytes, geometry);
  const builder = new Builder();
  const run = (step: BuildStep) => (hands ? hands.run(step) : runStep(builder, step, image, base));
  const lanes = lanesFor(hands?.threads ?? 1);
  const sliceWords = 2 * Math.min(SLICE_ROWS, geometry.rows);
  const keys = Array.from({ length: lanes }, () => sharedWords(sliceWords));
  const values = Array.from({ length: lanes }, () => sharedWords(sliceWords));

  const histograms: Int32Array[] = [];
  const count = (slice: RowSlice, lane: number) => {
    slice.copyTo(keys[lane]);
    return run({ step: 'count', geometry, keys: keys[lane], count: slice.count });
  };
  await inOrder(slicesOf(sources), lanes, count, (counts) => void histograms.push(counts as Int32Array));

  let nextRows = allocate(image, base, histograms);
  const scatter = (slice: RowSlice, lane: number) => {
    const firstRows = nextRows;
    const counts = histograms.shift() as Int32Array;
    nextRows = firstRows.map((row, partition) => row + counts[partition]);
    slice.copyTo(keys[lane], values[lane]);
    return run({
      step: 'scatter',
      keys: keys[lane],
      values: values[lane],
      count: slice.count,
      firstRows,
      counts,
    });
  };
  await inOrder(slicesOf(sources), lanes, scatter, () => {});

  // Finished entries go to the medium while later ones are packed, in whole chunks so that none goes twice.
  let persisted = geometry.entriesOffset;
  const pack = async (step: PackStep): Promise<number> => {
    await run(step);
    return image.entriesOffset(step.to);
  };
  await inOrder(packSteps(geometry), lanes, pack, (packed) => {
    const end = packed - (packed % Layout.CHUNK_BYTES);
    if (end === persisted) return;
    target.flush(persisted, end - persisted);
    target.sync();
    persisted = end;
  });
  sealEnvelope(target.bytes, TABLE_FORMAT, partitionOffset(geometry.partitions) - Envelope.BYTES);
  target.flush(0, geometry.entriesOffset);
  target.flush(persisted, geometry.lengthBytes - persisted);
  target.sync();
}
