import { MAX_DICTIONARY_BYTES } from '../../log/shape-record';
import { compress } from './compression';
import { Dictionary } from './dictionary';

const enum Training {
  /** There are enough samples at the first of these, or at the second if they are large. */
  SAMPLES = 512,
  SAMPLED_BYTES = 64 * 1024,
  LONGEST_SAMPLE = 1024,
  /** Every so many samples, one is kept out of the training to judge it by. */
  JUDGE_STRIDE = 8,
  /** The runs that are counted. Six bytes fit in a number exactly. */
  RUN_BYTES = 6,
  /** A dictionary outlives the values that it came from, so it takes nothing that is particular to a few keys. */
  LEAST_KEYS = 8,
  /** After samples that gave no dictionary, this many values go by. */
  REST_VALUES = 100_000,
  /** As this many samples may, if keys repeat so that there are never enough. */
  MOST_REPEATS = 4096,
}

/** Marks a run that the dictionary has. */
const TAKEN = -1;

/** For each run of bytes, how many samples have it. */
class RunCounts {
  private readonly runs: Float64Array;
  private readonly lastSample: Int16Array;
  readonly counts: Int16Array;

  constructor(mostRuns: number) {
    const size = 2 ** Math.ceil(Math.log2(1.5 * mostRuns));
    this.runs = new Float64Array(size);
    this.lastSample = new Int16Array(size);
    this.counts = new Int16Array(size);
  }

  /** Counts the runs of a sample, whose number is above 0, and gives the place in `counts` of each. */
  add(sample: Buffer, number: number): Int32Array {
    const { runs, counts, lastSample } = this;
    const view = new DataView(sample.buffer, sample.byteOffset, sample.length);
    const places = new Int32Array(sample.length - Training.RUN_BYTES + 1);
    for (let at = 0; at < places.length; at++) {
      const low = view.getInt32(at, true);
      const high = view.getUint16(at + 4, true);
      const run = low * 65536 + high;
      let place = (Math.imul(low ^ Math.imul(high, 0x85ebca6b), 0x9e3779b1) >>> 14) & (runs.length - 1);
      while (counts[place] !== 0 && runs[place] !== run) place = (place + 1) & (runs.length - 1);
      if (lastSample[place] !== number) counts[place]++;
      lastSample[place] = number;
      runs[place] = run;
      places[at] = place;
    }
    return places;
  }
}

/** The stretches of the samples that are made of common runs, each once, for as long as there is room. */
export function commonText(samples: readonly Buffer[]): Buffer {
  const table = new RunCounts(samples.reduce((sum, { length }) => sum + length, 1));
  const { counts } = table;
  const isCommon = (place: number): boolean =>
    counts[place] === TAKEN || counts[place] >= Training.LEAST_KEYS;
  const text = Buffer.alloc(MAX_DICTIONARY_BYTES);
  let length = 0;
  for (const [i, places] of samples.map((sample, i) => table.add(sample, i + 1)).entries()) {
    for (let from = 0, to = 0; from < places.length; from = ++to) {
      // Of a stretch, only the part from its first new run to its last.
      let [first, last] = [-1, -1];
      for (; to < places.length && isCommon(places[to]); to++) {
        if (counts[places[to]] === TAKEN) continue;
        if (first < 0) first = to;
        last = to;
        counts[places[to]] = TAKEN;
      }
      if (first >= 0) length += samples[i].copy(text, length, first, last + Training.RUN_BYTES);
    }
  }
  return text.subarray(0, length);
}

/** Whether the values take an eighth less with the dictionary than when each is compressed alone. */
function pays(text: Buffer, values: readonly Buffer[]): boolean {
  const dictionary = new Dictionary(0, text);
  const sizeBy = (pack: (value: Buffer) => Uint8Array | undefined): number =>
    values.reduce((sum, value) => sum + (pack(value) ?? value).length, 0);
  return 8 * sizeBy((value) => dictionary.compress(value, 0)) <= 7 * sizeBy(compress);
}

/** Collects values of one keyspace, one for each key, until there are enough to make a dictionary from. */
export class Trainer {
  private readonly samples = new Map<string, Buffer>();
  private bytes = 0;
  private repeats = 0;
  private restValues = 0;

  /** Whether the next value should be sampled. */
  isDue(): boolean {
    return this.restValues-- <= 0;
  }

  /** Returns the text of a dictionary, if this was the last sample and they call for one. */
  sample(key: string, value: Uint8Array): Buffer | undefined {
    const { samples } = this;
    if (samples.has(key)) {
      if (++this.repeats === Training.MOST_REPEATS) this.rest();
      return undefined;
    }
    const sample = Buffer.from(value.subarray(0, Training.LONGEST_SAMPLE));
    samples.set(key, sample);
    this.bytes += sample.length;
    if (samples.size < Training.SAMPLES && this.bytes < Training.SAMPLED_BYTES) return undefined;
    const all = [...samples.values()];
    this.rest();
    const text = commonText(all.filter((_, i) => i % Training.JUDGE_STRIDE !== 0));
    const judges = all.filter((_, i) => i % Training.JUDGE_STRIDE === 0);
    return text.length > 0 && pays(text, judges) ? text : undefined;
  }

  private rest(): void {
    this.samples.clear();
    this.bytes = this.repeats = 0;
    this.restValues = Training.REST_VALUES;
  }
}
