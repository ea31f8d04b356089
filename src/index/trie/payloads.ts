import { Address } from '../hash-index';

/** The most fingerprint bits that a payload can keep. */
export const MAX_RESERVE_BITS = 16;

const WORD = 2 ** 32;

/** The reserve code that holds the first `bits` bits of a fingerprint. */
export function reserveCode(fingerprint: number, bits: number): number {
  return ((fingerprint >>> 1) | 0x80000000) >>> (31 - bits);
}

/** Whether a fingerprint starts with the bits that `code` holds. */
export function codeAllows(code: number, fingerprint: number): boolean {
  return ((fingerprint >>> 1) | 0x80000000) >>> Math.clz32(code) === code;
}

/** Puts an address together. One below 2^31 stays a small integer. */
export function joinAddress(high: number, low: number): number {
  return high === 0 && low >= 0 ? low : high * WORD + (low >>> 0);
}

/** The size of the smallest payload that holds `address`. */
export function payloadBytesFor(reserveBits: number, address: number): number {
  const highBits = 32 - Math.clz32(address / WORD);
  return 4 + Math.ceil((reserveBits + 1 + highBits) / 8);
}

/**
 * Reads and writes payloads of one size, 5 to 8 bytes. From the least significant bit:
 *
 *   | reserve code | address, from bit 32 up | address, low 32 bits |
 *
 * The code has `reserveBits + 1` bits. From its top: a zero for each split that the entry has been through,
 * a one, and the first bits of the fingerprint. A split takes the first of those.
 */
export class Payloads {
  readonly reserveBits: number;
  readonly bytes: number;
  /** Addresses must be below this. */
  readonly addressLimit: number;
  private readonly lowOffset: number;
  private readonly codeBits: number;
  private readonly codeMask: number;
  private readonly highMask: number;

  constructor(reserveBits: number, bytes: number) {
    this.reserveBits = reserveBits;
    this.bytes = bytes;
    this.lowOffset = bytes - 4;
    this.codeBits = reserveBits + 1;
    this.codeMask = (1 << this.codeBits) - 1;
    const highBits = Math.min(8 * this.lowOffset - this.codeBits, Address.BITS - 32);
    this.highMask = (1 << highBits) - 1;
    this.addressLimit = WORD * 2 ** highBits;
  }

  code(view: DataView, at: number): number {
    return view.getInt32(at, true) & this.codeMask;
  }

  high(view: DataView, at: number): number {
    return (view.getInt32(at, true) >> this.codeBits) & this.highMask;
  }

  low(view: DataView, at: number): number {
    return view.getInt32(at + this.lowOffset, true);
  }

  address(view: DataView, at: number): number {
    return joinAddress(this.high(view, at), this.low(view, at));
  }

  setCode(view: DataView, at: number, code: number): void {
    view.setInt32(at, (view.getInt32(at, true) & ~this.codeMask) | code, true);
  }

  writeParts(view: DataView, at: number, code: number, high: number, low: number): void {
    // The first word reaches into the second, so it goes first.
    view.setInt32(at, (high << this.codeBits) | code, true);
    view.setInt32(at + this.lowOffset, low, true);
  }

  /** Writes a payload of age zero. */
  write(view: DataView, at: number, fingerprint: number, address: number): void {
    const high = address <= 0x7fffffff ? 0 : (address / WORD) | 0;
    this.writeParts(view, at, reserveCode(fingerprint, this.reserveBits), high, address | 0);
  }

  /** Opens a gap of `count` payloads at `at`, in a run that ends at `endAt`. */
  openGap(view: DataView, at: number, endAt: number, count: number): void {
    // Whole words overshoot by up to three bytes, which land in the gap.
    const distance = Math.imul(count, this.bytes);
    for (let from = (endAt - 4) | 0, stop = (at - 4) | 0; from > stop; from = (from - 4) | 0) {
      view.setInt32((from + distance) | 0, view.getInt32(from, true), true);
    }
  }

  /** Drops `count` payloads at `at`, from a run that ends at `endAt`. It reads up to three bytes past that. */
  closeGap(view: DataView, at: number, endAt: number, count: number): void {
    const distance = Math.imul(count, this.bytes);
    for (let from = (at + distance) | 0; from < endAt; from = (from + 4) | 0) {
      view.setInt32((from - distance) | 0, view.getInt32(from, true), true);
    }
  }

  /** Copies `count` payloads to another block of the same view. */
  copy(view: DataView, fromAt: number, toAt: number, count: number): void {
    for (let offset = 0; offset < count * this.bytes; offset += this.bytes) {
      view.setInt32(toAt + offset, view.getInt32(fromAt + offset, true), true);
      view.setInt32(toAt + offset + this.lowOffset, this.low(view, fromAt + offset), true);
    }
  }
}
