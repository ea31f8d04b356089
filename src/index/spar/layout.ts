/**
 * A table is immutable, and has the same bytes in a file and in memory. Numbers are little-endian.
 *
 *   | envelope | rows | buckets | seed (16) | partitions | pad | directory | pad | entries | slack (32) |
 *
 *   a partition    | first row | crc |                   in the envelope's body, one for 4,096 buckets
 *   the directory  | start | bitmap word (8) | start | bitmap word (8) | ... | rows |
 *   a bucket       | key | key | key | value | value | value |     at 16 * start in the entries
 *
 * A key's hash picks a bucket and one bit of its word. A bucket ends where the next starts, so one read
 * of 16 bytes gives the filter and both bounds. Equal keys lie together, in the order of their rows.
 * A partition's checksum covers its part of the directory, then its entries.
 */
import type { FileFormat } from '../../media/envelope';

export const TABLE_FORMAT: FileFormat = { kind: 'JT', version: 1 };

/** Offsets in the header. */
export const enum Header {
  ROWS = 24,
  BUCKETS = 28,
  SEED = 32,
  PARTITIONS = 48,
}

/** `native/spar.c` holds the same sizes. */
export const enum Layout {
  PARTITION_STRIDE = 8,
  DIRECTORY_STRIDE = 12,
  ENTRY_BYTES = 16,
  SLACK_BYTES = 32,
  /** The unit in which persistent memory writes. */
  CHUNK_BYTES = 256,
}

export const enum Shape {
  /** A partition's rows fit the second-level cache while they are packed. */
  PARTITION_SHIFT = 12,
  /** Buckets with more rows are sorted by key, and searched by halving. */
  SCANNED_ROWS = 32,
  /** 16 filter bits for each row pass 6% of absent keys, and the directory costs 3 bytes a row. */
  ROWS_PER_BUCKET = 4,
  /** The position of a value, in units of 8 bytes, fits a signed word. */
  MAX_ROWS = 2 ** 30 - 1,
}

/** What fixes a table's shape and the place of each key in it. */
export interface Geometry {
  readonly rows: number;
  readonly buckets: number;
  readonly seed: Int32Array;
  readonly partitions: number;
  readonly directoryOffset: number;
  readonly entriesOffset: number;
  readonly lengthBytes: number;
}

function toChunk(offset: number): number {
  return Math.ceil(offset / Layout.CHUNK_BYTES) * Layout.CHUNK_BYTES;
}

export function bucketsFor(rows: number): number {
  return Math.max(1, Math.ceil(rows / Shape.ROWS_PER_BUCKET));
}

export function geometryOf(rows: number, buckets: number, seed: Int32Array): Geometry {
  const partitions = Math.ceil(buckets / 2 ** Shape.PARTITION_SHIFT);
  const directoryOffset = toChunk(partitionOffset(partitions));
  const entriesOffset = toChunk(directoryOffset + buckets * Layout.DIRECTORY_STRIDE + 4);
  const lengthBytes = entriesOffset + rows * Layout.ENTRY_BYTES + Layout.SLACK_BYTES;
  return { rows, buckets, seed, partitions, directoryOffset, entriesOffset, lengthBytes };
}

export function partitionOffset(partition: number): number {
  return Header.PARTITIONS + partition * Layout.PARTITION_STRIDE;
}

/** A partition's first bucket, or the number of buckets for the partition after the last. */
export function firstBucket(geometry: Geometry, partition: number): number {
  return Math.min(geometry.buckets, partition * 2 ** Shape.PARTITION_SHIFT);
}
