import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { messageOf, RiddleError } from '../errors/riddle-error';
import type { GroupKernels } from './group-kernels';

/** A mapped file. Its number is used again once it is unmapped. */
export interface Mapping extends ArrayBuffer {
  readonly dax: boolean;
  readonly number: number;
}

/** In place of a mapping's number: memory that the kernels cannot read. */
export const NO_MAPPING = -1;

/** An open file. Garbage collection, or the end of its thread, closes it. Once closed, `fd` is -1. */
export interface Descriptor {
  readonly fd: number;
}

/** What `openAt` opens, and for what. A new file is also open for writing. */
export const enum Opening {
  DIRECTORY,
  TO_READ,
  TO_WRITE,
  NEW,
  /** A new file that goes with its last descriptor and mapping. It has the name only where the system needs one. */
  UNNAMED,
  /** The same file as the descriptor that is given in place of a directory. */
  AGAIN,
}

/** Who may use a file. */
export interface Access {
  readonly uid: number;
  readonly gid: number;
  readonly mode: number;
}

export interface FileStatus extends Access {
  /** Its device and inode. */
  readonly identity: string;
  readonly size: number;
}

/** A function without arguments, which finds its operands in shared memory. */
type Kernel = (() => void) & { readonly operands: ArrayBuffer };

/** The functions of the C addon in `system/` and `kernels/`, where each is described. */
export interface Addon extends GroupKernels {
  /** Whether the runtime allows an ArrayBuffer over memory that is not its own. */
  readonly canMap: boolean;
  /** The kernels that were chosen for this processor. */
  readonly crcKernel: 'portable' | 'crc32' | 'crc32+pclmul';
  readonly probeKernel: 'portable' | 'bmi2';
  readonly sparKernel: 'portable' | 'avx2';
  crc32c(bytes: Uint8Array, offset: number, length: number, seed: number): number;
  crc32cPortable(bytes: Uint8Array, offset: number, length: number, seed: number): number;
  map(fd: number, spanBytes: number, writable: boolean, tryDax: boolean): Mapping;
  mapPrivate(fd: number, spanBytes: number, writable: boolean, tryDax: false): Mapping;
  /** Reads a mapping's number, an offset, a length and a seed from `operands`, and replaces the seed. */
  readonly checksum: Kernel;
  /** Looks keys up in Sphinx and checks their records. `probe-memory.ts` has its operands. */
  readonly probe: Kernel;
  readonly probePortable: Kernel;
  /** The length of the LZ4 block that it wrote, or 0 if that does not fit in `room`. */
  compressLz4(
    from: Uint8Array,
    start: number,
    length: number,
    to: Uint8Array,
    at: number,
    room: number,
  ): number;
  /** The same, with all of `from` before `start` as a dictionary, whose `placesOf` these are. */
  compressLz4After(
    from: Uint8Array,
    start: number,
    length: number,
    to: Uint8Array,
    at: number,
    room: number,
    places: Int32Array,
  ): number;
  /** `decompressLz4` with all of `to` before `at` as the dictionary. */
  decompressLz4After: Addon['decompressLz4'];
  /** Whether the block is sound, and holds exactly `plainBytes`. */
  decompressLz4(
    from: Uint8Array,
    start: number,
    length: number,
    to: Uint8Array,
    at: number,
    plainBytes: number,
  ): boolean;
  /** Sorts a part of the offsets of some changes by their keys. Those to one key stay in order. */
  sortKeys(changes: Uint8Array, offsets: Int32Array, from: number, to: number): void;
  /** Writes the keys of one block of a run, and returns their bytes. `run-writer.ts` names the words of `state`. */
  packKeys(changes: Uint8Array, offsets: Int32Array, block: Uint8Array, state: Int32Array): number;
  bindCommit(words: Int32Array, script: Int32Array): () => void;
  pin(array: Int32Array | Uint8Array): number;
  unpin(number: number): void;
  release(buffer: ArrayBufferLike): void;
  hasAddressSpace(bytes: number): boolean;
  unmap(mapping: Mapping): void;
  follow(mapping: Mapping): number;
  cutMapped(mapping: Mapping, fd: number, length: number): boolean;
  protect(mapping: Mapping): void;
  msync(mapping: Mapping, offset: number, length: number): void;
  madvise(mapping: Mapping, offset: number, length: number, advice: number): void;
  /** Whether the system could tell. */
  findResident(bytes: Uint8Array, flags: Uint8Array): boolean;
  fetchPages(ranges: readonly Uint8Array[]): Promise<unknown>;
  adviseHuge(bytes: Uint8Array | Int32Array): void;
  /** Only on Linux. Gives their pages back to the system. */
  discardPages?(words: Int32Array): void;
  allocate(fd: number, offset: number, length: number): void;
  truncate(fd: number, length: number): void;
  /** In nanoseconds, like `birthTime`. */
  changeTime(fd: number): bigint;
  birthTime(fd: number): bigint;
  soundMountId(fd: number): bigint | undefined;
  readonly writeBackInstruction: string;
  writeBack(bytes: Uint8Array, offset: number, length: number): void;
  storeFence(): void;
  openAt(directory: number, name: string, opening: Opening, mode: number): Descriptor | undefined;
  closeDescriptor(descriptor: Descriptor): void;
  readStart(fd: number, to: Uint8Array): number;
  identifyAt(directory: number, name: string): string | undefined;
  statAt(directory: number, name: string): FileStatus | undefined;
  listDirectory(directory: number): string[];
  renameAt(directory: number, from: string, to: string): void;
  removeAt(directory: number, name: string): void;
  syncDirectory(directory: number): void;
  describeVolume(fd: number): { freeBytes: number; isOverlay: boolean };
  setAccess(fd: number, uid: number, gid: number, mode: number): void;
  syncFile(fd: number): void;
  syncFileAsync(fd: number, msyncFirst: boolean): Promise<unknown>;
  openLock(fd: number): object;
  setLock(lock: object, mode: number): boolean;
  closeLock(lock: object): void;
  startSync(fd: number, isDirectory: boolean, msyncFirst: boolean): object;
  endSync(sync: object, waits: boolean): boolean;
  startSyncer(
    fd: number,
    cells: Int32Array,
    periodUs: number,
    receiptOffset: number,
    salt: number,
    msyncFirst?: boolean,
  ): object;
  hurrySyncer(syncer: object, spareEnd?: number): void;
  stopSyncer(syncer: object): void;
  syncError(errno: number): Error;
}

/** The folder of the installed package, which holds the addon and the workers' code. */
export const packageRoot: string = join(__dirname, '..', '..');

export const IS_WINDOWS: boolean = process.platform === 'win32';
const TOOLCHAIN = IS_WINDOWS ? "Visual Studio's Clang tools" : 'a C compiler, make';

/** A musl system may load a glibc binary, and fail later. Node's permission model may forbid the look. */
function prefersMusl(): boolean {
  if (process.env.LIBC) return process.env.LIBC === 'musl';
  return (
    process.permission?.has('fs.read', '/etc/alpine-release') !== false && existsSync('/etc/alpine-release')
  );
}

/** The binaries that may be there, best first. File tracers follow paths that are joined to `__dirname`. */
function* candidates(platform: string): Generator<string> {
  const elsewhere = process.env.RIDDLEDB_PREBUILD;
  yield elsewhere
    ? resolve(elsewhere, 'build/Release/riddledb.node')
    : join(__dirname, '../../build/Release/riddledb.node');
  const prebuilds = elsewhere ? resolve(elsewhere, 'prebuilds') : join(__dirname, '../../prebuilds');
  for (const libc of prefersMusl() ? ['.musl', ''] : ['.glibc', '', '.musl'])
    yield join(prebuilds, platform, `riddledb.napi${libc}.node`);
}

function findAddon(platform: string): Addon {
  let failure: unknown;
  for (const path of candidates(platform)) {
    try {
      if (existsSync(path) || process.permission?.has('fs.read', path) === false) return require(path);
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure ?? new Error('There is no binary for this platform.');
}

function loadAddon(): Addon {
  const platform = `${process.platform}-${process.arch}`;
  if (!/^((linux|darwin)-(x64|arm64)|win32-x64)$/.test(platform)) {
    throw new RiddleError(
      'RIDDLE_IO',
      `RiddleDB runs on Linux and macOS, on x64 and arm64, and on Windows x64. This is ${platform}.`,
    );
  }
  try {
    return findAddon(platform);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    if (code === 'ERR_DLOPEN_DISABLED' || code === 'ERR_ACCESS_DENIED') {
      const advice = `Under Node's permission model, give --allow-addons, and --allow-fs-read for ${packageRoot}`;
      const message = `Node may not load RiddleDB's addon. ${advice}.`;
      throw new RiddleError('RIDDLE_IO', message, { cause });
    }
    throw new RiddleError(
      'RIDDLE_IO',
      `Could not load RiddleDB's addon for ${platform} from ${packageRoot}. Install ${TOOLCHAIN} and ` +
        'Python, then run "npm run compile" in that folder. In a bundle, mark riddledb as external. ' +
        `The loader said: ${messageOf(cause).split('\n')[0]}`,
      { cause },
    );
  }
}

export const addon: Addon = loadAddon();

if (addon.canMap === false) {
  throw new RiddleError(
    'RIDDLE_IO',
    'RiddleDB maps files into external ArrayBuffers, which this runtime forbids, as Electron does. ' +
      'Run it in a separate Node.js process.',
  );
}

/**
 * On Linux, msync is a ranged fdatasync, and either covers mapped pages. On macOS a sync takes both: msync stops
 * short of the drive's cache, and F_FULLFSYNC leaves out pages that were changed through a mapping. So it is on
 * Windows, with FlushViewOfFile and FlushFileBuffers.
 */
export const NEEDS_BOTH_SYNCS: boolean = process.platform !== 'linux';

/** The CRC-32C of a range of any bytes, continued from `seed`, as a signed 32-bit integer. */
export function crc32c(bytes: Uint8Array, offset = 0, length = bytes.length - offset, seed = 0): number {
  return addon.crc32c(bytes, offset, length, seed);
}
