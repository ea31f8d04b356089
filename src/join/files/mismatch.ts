/** Explains a join in which nothing matched. */
import { Part, recordBytes } from '../../index/spar/records';
import type { SavedIndex } from '../../index/spar/saved-index';
import type { Block } from '../input/blocks';
import { shown } from '../input/options';
import { parserFor } from '../input/table';
import type { JoinPlan } from './block-joiner';
import { cellsOfKey } from './row-keys';

type Key = string[];

const LEFT_SAMPLE = 2000;
const RIGHT_SAMPLE = 1_000_000;
const LONGEST_SAMPLED_BYTES = 1024;

/** Ways in which two spellings of one key differ, each with how to undo it. */
const DIFFERENCES: readonly [name: string, undo: (cell: string) => string][] = [
  ['spaces', (cell) => cell.replace(/[\s\u200b]+/g, '')],
  ['case', (cell) => cell.toLowerCase()],
  ['Unicode normalization', (cell) => cell.normalize()],
  ['leading zeros', (cell) => cell.replace(/^([+-]?)0+(?=\w)/, '$1')],
  [
    'zeros after the decimal point',
    (cell) => cell.replace(/^([+-]?\d+)[.,]0+$/, '$1').replace(/^([+-]?\d+[.,]\d*[1-9])0+$/, '$1'),
  ],
];

function fold(key: Key, differences: typeof DIFFERENCES): string {
  return key.map((cell) => differences.reduce((text, [, undo]) => undo(text), cell)).join('\0');
}

function show(key: Key): string {
  return key.map(shown).join(', ');
}

function* rightKeys(right: SavedIndex, columns: number): Generator<Key> {
  let count = 0;
  for (const part of right.parts) {
    for (
      let offset = 0;
      offset < part.bytes.length && count++ < RIGHT_SAMPLE;
      offset += recordBytes(part.view, offset)
    ) {
      part.checkRecord(offset);
      const start = offset + Part.RECORD_HEADER_BYTES;
      const length = part.view.getInt32(offset, true);
      if (length <= LONGEST_SAMPLED_BYTES) yield cellsOfKey(part.bytes, start, start + length, columns);
    }
  }
}

/** Passes LEFT's blocks on, and adds the first keys that are not empty to `sample`. */
export async function* sampling(
  blocks: AsyncIterable<Block>,
  plan: JoinPlan,
  sample: Key[],
): AsyncGenerator<Block> {
  const parser = parserFor(plan.left, plan.keyColumns);
  // The join itself reports bad rows, in their order.
  parser.onBadRow = () => {};
  for await (const block of blocks) {
    for (const batch of sample.length === 0 ? parser.parse(block) : []) {
      for (let row = 0; row < batch.count; row++) {
        const key = plan.keyColumns.map((column) => batch.text(row, column) ?? '');
        if (!key.includes('')) sample.push(key.map((cell) => cell.slice(0, LONGEST_SAMPLED_BYTES)));
      }
      if (sample.length >= LEFT_SAMPLE) break;
    }
    yield block;
  }
}

/** Looks for a key on each side that differ only in spelling, and says how. */
export function explainMismatch(sample: readonly Key[], right: SavedIndex): string {
  if (sample.length === 0)
    return 'No rows matched: every key in LEFT is empty, and an empty key matches nothing.';
  if (right.table.geometry.rows === 0) return 'No rows matched: RIGHT has no row with a key.';
  const folded = new Map(sample.toReversed().map((key) => [fold(key, DIFFERENCES), key]));
  let example: Key | undefined;
  for (const key of rightKeys(right, sample[0].length)) {
    example ??= key;
    const twin = folded.get(fold(key, DIFFERENCES));
    if (!twin) continue;
    const needed = DIFFERENCES.filter((difference) => {
      const others = DIFFERENCES.filter((other) => other !== difference);
      return fold(key, others) !== fold(twin, others);
    });
    const how = needed.map(([name]) => name).join(' and ') || 'spelling';
    return `No rows matched. The keys differ in ${how}: LEFT has ${show(twin)} where RIGHT has ${show(key)}. Keys compare as exact text.`;
  }
  return `No rows matched. LEFT has keys like ${show(sample[0])}, and RIGHT like ${show(example ?? [])}. Check the columns in --on.`;
}
