/**
 * What memory holds of each set, in six words: a Bloom filter of its tags, and a hit bit for each of its first
 * 32 positions. Those hold the objects nearest to eviction, so the rest can do without.
 */
const enum Summary {
  FILTER_WORDS = 5,
  FILTER_BITS = 160,
  HITS = 5,
  WORDS = 6,
  PROBES = 3,
  TRACKED = 32,
}

/** The bits of each of the 4,096 tags. */
const PROBES = Uint8Array.from({ length: 4096 * Summary.PROBES }, (_, probe) => {
  const first = Math.imul(probe + 1, 0x9e3779b1);
  const second = Math.imul(first ^ (first >>> 15), 0x85ebca6b);
  return (Math.imul(second ^ (second >>> 13), 0xc2b2ae35) >>> 8) % Summary.FILTER_BITS;
});

/**
 * Kangaroo's Bloom filters and RRIParoo's hit bits. The filters are kept inverted, so that a set that has not
 * been read since the cache was opened is all zeros: it rules out no key, and takes no memory until it is read.
 */
export class SetSummaries {
  private readonly words: Int32Array;
  private readonly known: Uint8Array;

  constructor(setCount: number) {
    this.words = new Int32Array(setCount * Summary.WORDS);
    this.known = new Uint8Array(Math.ceil(setCount / 8));
  }

  get allocatedBytes(): number {
    return this.words.byteLength + this.known.byteLength;
  }

  /** Whether the set's filter has been built. */
  isKnown(set: number): boolean {
    return (this.known[set >> 3] & (1 << (set & 7))) !== 0;
  }

  mayHold(set: number, tag: number): boolean {
    let absent = 0;
    for (let probe = 0; probe < Summary.PROBES; probe++) {
      const bit = PROBES[tag * Summary.PROBES + probe];
      absent |= this.words[set * Summary.WORDS + (bit >> 5)] & (1 << bit);
    }
    return absent === 0;
  }

  /** Empties the set's filter and clears its hit bits. */
  reset(set: number): void {
    const at = set * Summary.WORDS;
    for (let word = 0; word < Summary.FILTER_WORDS; word++) this.words[at + word] = -1;
    this.words[at + Summary.HITS] = 0;
    this.known[set >> 3] |= 1 << (set & 7);
  }

  add(set: number, tag: number): void {
    for (let probe = 0; probe < Summary.PROBES; probe++) {
      const bit = PROBES[tag * Summary.PROBES + probe];
      this.words[set * Summary.WORDS + (bit >> 5)] &= ~(1 << bit);
    }
  }

  markHit(set: number, position: number): void {
    if (position < Summary.TRACKED) this.words[set * Summary.WORDS + Summary.HITS] |= 1 << position;
  }

  wasHit(set: number, position: number): boolean {
    const hits = this.words[set * Summary.WORDS + Summary.HITS];
    return position < Summary.TRACKED && (hits & (1 << position)) !== 0;
  }
}
