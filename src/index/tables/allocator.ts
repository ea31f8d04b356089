import { type Claim, Header, Unit } from './layout';
import type { TableMemory } from './table-memory';

const MIN_GROWTH_UNITS = 2 ** 16 / Unit.BYTES;
const MAX_GROWTH_UNITS = 2 ** 26 / Unit.BYTES;

interface Range {
  from: number;
  to: number;
}

/**
 * Hands out units of a table's file. Whatever the table does not point to is free, so no crash can leak
 * space. The header remembers one free range, which saves most walks over the table's extents.
 *
 * Space comes with its old bytes, and must be linked into the table before the next allocation.
 */
export class Allocator {
  constructor(
    private readonly memory: TableMemory,
    private readonly extents: (claim: Claim) => void,
  ) {}

  /** The first of `units` free units. It may grow the file. */
  allocate(units: number): number {
    const { words } = this.memory;
    const from = words[Header.GAP_FROM];
    if (from + units > words[Header.GAP_TO]) return this.allocateAll([units])[0];
    this.memory.at(from, units);
    words[Header.GAP_FROM] = from + units;
    this.memory.raiseEpoch();
    return from;
  }

  /** An extent for each size, lowest place first. It may grow the file. */
  allocateAll(sizes: number[]): number[] {
    const memory = this.memory;
    const { starts, rest, end } = this.plan(sizes);
    if (end > memory.units) {
      const step = Math.max(memory.units >>> 3, memory.tiny ? 0 : MIN_GROWTH_UNITS);
      memory.grow(Math.max(end, memory.units + Math.min(step, MAX_GROWTH_UNITS)));
    }
    memory.storePair(Header.GAP_FROM, rest.from, Math.min(rest.to, memory.units));
    memory.raiseEpoch();
    return starts;
  }

  /** Whether `allocateAll` would leave the file as long as it is. */
  hasRoomFor(sizes: number[]): boolean {
    return this.plan(sizes).end <= this.memory.units;
  }

  /** Makes the next allocation look at the whole file. Call it when space came free, and after a crash. */
  reconsider(): void {
    this.memory.storePair(Header.GAP_FROM, 0, 0);
  }

  private plan(sizes: number[]): { starts: number[]; rest: Range; end: number } {
    const gaps = this.gaps();
    const tail = gaps[gaps.length - 1];
    let rest = tail;
    const starts = sizes.map((units) => {
      rest = gaps.find((gap) => gap.from + units <= gap.to) ?? tail;
      rest.from += units;
      return rest.from - units;
    });
    return { starts, rest, end: tail.from };
  }

  /** The free ranges in order. The last has no end. */
  private gaps(): Range[] {
    const used: Range[] = [];
    this.extents((unit, units) => {
      this.memory.at(unit, units);
      used.push({ from: unit, to: unit + units });
    });
    const gaps: Range[] = [];
    let end = 1;
    for (const { from, to } of used.sort((a, b) => a.from - b.from)) {
      if (from > end) gaps.push({ from: end, to: from });
      end = Math.max(end, to);
    }
    gaps.push({ from: end, to: Number.POSITIVE_INFINITY });
    return gaps;
  }
}
