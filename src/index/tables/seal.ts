import { RiddleError } from '../../errors/riddle-error';
import { crc32c } from '../../media/addon';
import { bootId } from '../../media/boot-id';
import { Header, Unit } from './layout';
import type { TableMemory } from './table-memory';

/**
 * One 8-byte word says how a standalone table was left. Any two states differ in every byte of the mark.
 *
 *   | checksum of the file, or of the boot's name | mark |
 */
const enum Mark {
  CLOSED = 0x444c4f43,
  /** Being changed, on a medium that honours fences. */
  FENCED = 0x554e4546,
  /** Being changed, on emulated pmem: its order holds only in the page cache. */
  CACHED = 0x48534157,
}

/** How a table was left: closed, by a killed process, or by a machine that has restarted since. */
export type Leaving = 'closed' | 'killed' | 'restarted';

/** The error for a standalone table that cannot be trusted. `problem` completes the sentence "FILE ...". */
export function untrusted(path: string, problem: string): RiddleError {
  const advice = 'Restore it from a copy, or open it with { verify: false } to read what is left.';
  return new RiddleError('RIDDLE_CORRUPT', `${path} ${problem}. ${advice}`);
}

function bootChecksum(): number {
  return crc32c(Buffer.from(bootId()));
}

function fileChecksum({ region, units }: TableMemory): number {
  const after = (Header.SEAL + 2) * 4;
  return region.crc32c(after, units * Unit.BYTES - after, region.crc32c(0, Header.SEAL * 4));
}

/** Reads the seal. With `verify` it throws RIDDLE_CORRUPT unless the table can be trusted. */
export function readSeal(memory: TableMemory, verify: boolean): Leaving {
  const { path } = memory.region;
  const checksum = memory.words[Header.SEAL];
  const mark = memory.words[Header.SEAL + 1];
  if (mark === Mark.CLOSED) {
    if (verify && checksum !== fileChecksum(memory)) throw untrusted(path, 'fails its checksum');
    return 'closed';
  }
  const sameBoot = checksum === bootChecksum();
  if (verify && mark === Mark.CACHED && !sameBoot) {
    throw untrusted(path, 'was being changed on emulated pmem when the machine stopped, so it may be torn');
  }
  if (verify && mark !== Mark.CACHED && mark !== Mark.FENCED) {
    throw untrusted(path, `has a damaged header at offset ${Header.SEAL * 4}`);
  }
  return sameBoot ? 'killed' : 'restarted';
}

function writeSeal(memory: TableMemory, checksum: number, mark: Mark): void {
  memory.storePair(Header.SEAL, checksum, mark);
  memory.flush(Header.SEAL, 2);
  memory.sync();
}

/** Must come before the first change. `fenced` says whether the medium honours fences across a power cut. */
export function breakSeal(memory: TableMemory, fenced: boolean): void {
  writeSeal(memory, bootChecksum(), fenced ? Mark.FENCED : Mark.CACHED);
}

/** Makes the whole table durable, and then records its checksum. */
export function seal(memory: TableMemory): void {
  memory.flush(0, memory.units * Unit.WORDS);
  memory.sync();
  writeSeal(memory, fileChecksum(memory), Mark.CLOSED);
}
