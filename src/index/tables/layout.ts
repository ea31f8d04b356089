/**
 * A table's file is a run of 256-byte units. Pointers in the file count units, and offsets in the code count
 * 32-bit words. Unit 0 is the header, one cache line to a row:
 *
 *   word  0  | envelope | 6 kind | 7 flags | 8-11 seed |                     fixed at creation
 *   word 16  | epoch | units | 18-19 root | 20 overflow | 21 crashes | 22-23 split |   read by every call
 *   word 32  | 32-33 size | 34-35 gap | 36-37 moving hash |                  written by most changes
 *   word 48  | 48-49 seal |                                                  a standalone table's
 *
 * `epoch`, `size` and `gap` are never flushed on purpose. Recovery does not rely on them.
 */
export const enum Header {
  KIND = 6,
  FLAGS = 7,
  SEED = 8,
  SEED_WORDS = 4,
  BODY_BYTES = 24,
  /** Raised before bytes that a reader may be in take another meaning. */
  EPOCH = 16,
  UNITS = 17,
  ROOT = 18,
  OVERFLOW = 20,
  CRASHES = 21,
  SPLIT = 22,
  /** A double: NaN from a repair until the next count. */
  SIZE = 32,
  /** A range of units that is known to be free. */
  GAP_FROM = 34,
  GAP_TO = 35,
  MOVING = 36,
  SEAL = 48,
}

export const enum Unit {
  WORDS = 64,
  BYTES = 256,
}

/** All four tables have this slot: `| hash hi | hash lo | value low | value high |`. */
export const enum Slot {
  HI = 0,
  LO = 1,
  VALUE = 2,
  VALUE_HIGH = 3,
  WORDS = 4,
}

/** What a search gives in place of a slot's offset. */
export const enum Search {
  ABSENT = 0,
  /** A version moved under the search. */
  RETRY = -1,
}

/** The number of values of a 32-bit word. */
export const enum Word {
  RANGE = 0x1_0000_0000,
}

/** Is told of each extent that a table uses. */
export type Claim = (unit: number, units: number) => void;

/** Is given the offset of each slot in use. */
export type SlotVisitor = (slot: number) => void;
