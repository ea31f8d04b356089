import type { GroupLayout } from './group-layout';

/** The base-2 logarithm of the number of groups in this group's chunk. */
function chunkShift(group: number): number {
  return 28 - Math.clz32(group | 8);
}

/**
 * The bytes of all groups, in chunks that never move.
 *
 * Each doubling of the number of groups takes eight chunks. So there are few objects on the heap, at most
 * an eighth is unused, and nothing is unused at a power of two, where groups stay while they fill.
 */
export class GroupArena {
  private readonly groupBytes: number;
  private readonly chunks: DataView[] = [];
  private capacity = 0;

  constructor(groupBytes: number, groupCount: number) {
    this.groupBytes = groupBytes;
    this.reserve(groupCount);
  }

  get allocatedBytes(): number {
    return this.capacity * this.groupBytes;
  }

  viewOf(group: number): DataView {
    const shift = chunkShift(group);
    return this.chunks[(shift << 3) + (group >> shift)];
  }

  offsetOf(group: number): number {
    return (group & ((1 << chunkShift(group)) - 1)) * this.groupBytes;
  }

  bytesOf(group: number): Uint8Array {
    return new Uint8Array(this.viewOf(group).buffer, this.offsetOf(group), this.groupBytes);
  }

  /** Makes sure that this many groups have bytes. */
  reserve(groupCount: number): void {
    while (this.capacity < groupCount) {
      const groups = 1 << chunkShift(this.capacity);
      this.chunks.push(new DataView(new ArrayBuffer(groups * this.groupBytes)));
      this.capacity += groups;
    }
  }

  /** Frees the chunks that this many groups do not need. */
  trim(groupCount: number): void {
    for (;;) {
      const smaller = this.capacity - (1 << chunkShift(this.capacity - 1));
      if (smaller < groupCount) return;
      this.chunks.pop();
      this.capacity = smaller;
    }
  }

  /** A copy of the first groups, for a layout that differs only in having larger payloads. */
  widened(groupCount: number, narrow: GroupLayout, wide: GroupLayout): GroupArena {
    const arena = new GroupArena(wide.groupBytes, groupCount);
    const old = narrow.payloads;
    for (let group = 0; group < groupCount; group++) {
      const from = this.viewOf(group);
      const to = arena.viewOf(group);
      let fromAt = this.offsetOf(group);
      let toAt = arena.offsetOf(group);
      for (const { repeat, headBytes, payloads } of narrow.parts) {
        for (let piece = 0; piece < repeat; piece++) {
          for (let done = 0; done < headBytes; done += 4, fromAt += 4, toAt += 4) {
            to.setInt32(toAt, from.getInt32(fromAt, true), true);
          }
          for (let done = 0; done < payloads; done++, fromAt += old.bytes, toAt += wide.payloads.bytes) {
            const code = old.code(from, fromAt);
            wide.payloads.writeParts(to, toAt, code, old.high(from, fromAt), old.low(from, fromAt));
          }
        }
      }
    }
    return arena;
  }
}
