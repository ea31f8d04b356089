/** LRU as in the textbook, over items of one size. It is given all its bytes for keys and values. */
export class ExactLru {
  private readonly places = new Map<number, number>();
  private readonly ids: Float64Array;
  // A ring through place 0, which holds nothing: `older[0]` is the newest item, `newer[0]` the oldest.
  private readonly older: Int32Array;
  private readonly newer: Int32Array;

  constructor(private readonly capacity: number) {
    this.ids = new Float64Array(capacity + 1);
    this.older = new Int32Array(capacity + 1);
    this.newer = new Int32Array(capacity + 1);
  }

  has(id: number): boolean {
    return this.places.has(id);
  }

  /** Whether it was a hit. A miss is admitted. */
  request(id: number): boolean {
    const { places, older, newer } = this;
    const known = places.get(id);
    const isFresh = known === undefined && places.size < this.capacity;
    const place = known ?? (isFresh ? places.size + 1 : newer[0]);
    if (!isFresh) {
      newer[older[place]] = newer[place];
      older[newer[place]] = older[place];
    }
    if (known === undefined) {
      if (!isFresh) places.delete(this.ids[place]);
      places.set(id, place);
      this.ids[place] = id;
    }
    older[place] = older[0];
    newer[place] = 0;
    newer[older[0]] = place;
    older[0] = place;
    return known !== undefined;
  }
}
