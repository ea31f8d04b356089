import { fileName } from '../../log/file-names';
import { type Directory, HUGE_PAGE_BYTES, type Region } from '../../media/medium';
import { CheckpointWriter } from '../../recovery/checkpoint';
import type { CheckpointEntry, Manifest } from '../../recovery/manifest';
import type { Contents } from '../../state/contents';
import type { Replica } from '../sharing/replica';
import { commitChange, makeDurable } from '../writing/background-commit';
import type { WriteGuard } from '../writing/write-guard';
import type { Crew, Job } from './crew';
import { allowNarrowImage } from './image-version';
import { isOrderDue, OrderSaving } from './order-saving';

/** Splitting groups again costs a replay about as much as one record for this many bytes that the index grew by. */
const GROWTH_BYTES_A_RECORD = 40;

/** Whether replaying the tail would take too large a share of a full rebuild. The floors scale with the segments. */
export function isCheckpointDue({ contents, manifest }: Replica, segmentBytes: number): boolean {
  const { tailRecords, tailBytes, index, table, log } = contents;
  const grownBytes =
    table || !manifest.checkpoint ? 0 : Math.max(0, index.allocatedBytes - manifest.checkpoint.bytes);
  // The index's spare room looks like growth, and must not make a checkpoint due by itself.
  const work = tailRecords + Math.min(grownBytes / GROWTH_BYTES_A_RECORD, 3 * tailRecords);
  if (work > Math.max(segmentBytes / 32, index.size / 8) || isOrderDue(contents, segmentBytes)) return true;
  return tailBytes > 32 * segmentBytes && tailBytes > log.totals().bytes / 8;
}

/**
 * Makes the file of a large checkpoint, and faults its pages in one at a time. Once the image is started, the next
 * hundred writes save groups all over the file, and would pay for every page in one turn of the event loop.
 * Its length is rounded up, since a last part of less than a huge page would be cached in small ones.
 */
function* prepareFile(
  directory: Directory,
  contents: Contents,
  crew: Crew,
  id: number,
): Job<Region | undefined> {
  const indexBytes = contents.table ? 0 : contents.index.allocatedBytes;
  if (indexBytes < 2 * HUGE_PAGE_BYTES) return undefined;
  const bytes = Math.ceil(indexBytes / HUGE_PAGE_BYTES) * HUGE_PAGE_BYTES;
  const spanBytes = Math.ceil(1.25 * (bytes + contents.expiries.allocatedBytes));
  const name = fileName(id, 'checkpoint');
  const region = directory.create(name, bytes, spanBytes);
  let handedOver = false;
  try {
    yield* crew.run({ kind: 'cache', name }, bytes);
    region.advise('huge');
    for (let at = 0; at < bytes; at += HUGE_PAGE_BYTES) {
      region.bytes[at] = 0;
      yield false;
    }
    handedOver = true;
    return region;
  } finally {
    if (!handedOver) region.close();
  }
}

/** Contents to be saved in place of the handle's own. After `catchUp` they stand at the same point of the log. */
interface StandIn {
  readonly contents: Contents;
  catchUp(): void;
}

/** Writes a checkpoint in steps, and makes it and the log that it refers to durable. No manifest names it yet. */
export function* saveCheckpoint(guard: WriteGuard, crew: Crew, standIn?: StandIn): Job<CheckpointEntry> {
  const order = new OrderSaving(guard);
  try {
    allowNarrowImage(guard);
    yield* order.prepare();
    return yield* saveWith(order, guard, crew, standIn);
  } finally {
    order.close();
  }
}

function* saveWith(
  order: OrderSaving,
  guard: WriteGuard,
  crew: Crew,
  standIn?: StandIn,
): Job<CheckpointEntry> {
  const { directory, contents: own, manifest } = guard.replica;
  const contents = standIn?.contents ?? own;
  // The next checkpoint takes the place of the one that is mapped, and must not copy what was never checked.
  while (own.loan?.repay()) yield false;
  const prepared = yield* prepareFile(directory, contents, crew, manifest.nextId);
  try {
    standIn?.catchUp();
  } catch (error) {
    prepared?.close();
    throw error;
  }
  guard.replica.drain();
  const { tailRecords, tailBytes } = contents;
  const file = new CheckpointWriter(directory, contents, manifest, prepared);
  try {
    order.capture();
    while (!file.step()) yield false;
  } finally {
    file.close();
  }
  const crc = yield* crew.run(
    { kind: 'seal', name: fileName(file.entry.id, 'checkpoint'), sums: file.sums },
    file.entry.bytes,
  );
  const runs = yield* order.write(crew);
  yield* makeDurable(guard);
  contents.tailRecords -= tailRecords;
  contents.tailBytes -= tailBytes;
  return { ...file.sealedEntry(crc), ...runs };
}

/** `manifest` with another checkpoint, or with none. */
export function withCheckpoint(manifest: Manifest, checkpoint: CheckpointEntry | null): Manifest {
  return { ...manifest, checkpoint, nextId: Math.max(manifest.nextId, (checkpoint?.id ?? 0) + 1) };
}

/** Removes a checkpoint that the manifest no longer names. */
export function* removeCheckpoint(crew: Crew, old: CheckpointEntry | null): Job {
  if (old) yield* crew.run({ kind: 'remove', name: fileName(old.id, 'checkpoint') }, old.bytes);
}

/** Replaces the store's checkpoint. */
export function* checkpointJob(guard: WriteGuard, crew: Crew): Job {
  const checkpoint = yield* saveCheckpoint(guard, crew);
  const old = guard.replica.manifest.checkpoint;
  yield* commitChange(guard, (base) => withCheckpoint(base, checkpoint));
  yield* removeCheckpoint(crew, old);
}
