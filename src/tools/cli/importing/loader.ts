import { OpenStore } from '../../../engine/store';
import type { Keyspace } from '../../../engine/types';
import { invalidArgument } from '../../../errors/riddle-error';
import type { Destination } from '../destination';
import type { Entry } from '../export-format';
import { quoteKey } from '../keys';
import type { ImportFlags } from './flags';
import { type SeenKeys, seenInKeyspace, seenInScratchStore } from './seen-keys';
import type { Outcome, Source } from './source';

const BATCH_ROWS = 1000;
const BATCH_BYTES = 4 * 2 ** 20;

/** What became of the rows. Each row counts once in `rows`, and once in one of the next five. */
export interface Tally {
  rows: number;
  added: number;
  /** Rows whose key the store had before the import. */
  replaced: number;
  /** Rows whose key an earlier row had. */
  duplicates: number;
  /** Rows skipped for having no key. */
  emptyKeys: number;
  /** Entries of an export whose time had passed. */
  expired: number;
  /** The line on which the last of these rows starts. */
  lastLine: number;
  firstDuplicate?: { line: number; key: string };
  firstEmptyKeyLine?: number;
}

/** Writes rows in atomic batches, so the store always holds a known prefix of the file. */
export class Loader {
  /** The rows that are in the store. */
  done: Tally = { rows: 0, added: 0, replaced: 0, duplicates: 0, emptyKeys: 0, expired: 0, lastLine: 0 };
  private readonly tally: Tally = { ...this.done };
  private batch: Entry[] = [];
  private batchBytes = 0;
  private readonly seen: SeenKeys | undefined;
  /** The keyspaces that had keys before the import. */
  private readonly filled = new Set<string | undefined>();

  constructor(
    private readonly destination: Destination,
    { keyspaces, mayRepeat }: Source,
    private readonly flags: ImportFlags,
  ) {
    for (const name of keyspaces.keys()) if (destination.keyspace(name)?.size) this.filled.add(name);
    if (!mayRepeat) return;
    this.seen =
      this.filled.size > 0
        ? seenInScratchStore()
        : seenInKeyspace((key) => destination.keyspace(flags.keyspace)?.has(key) ?? false);
  }

  get isFull(): boolean {
    return this.batch.length >= BATCH_ROWS || this.batchBytes >= BATCH_BYTES;
  }

  add(outcome: Outcome, line: number): void {
    if (outcome === 'nothing') return;
    if (outcome === 'empty key') {
      this.tally.emptyKeys++;
      this.tally.firstEmptyKeyLine ??= line;
    } else if (this.admit(outcome, line)) {
      this.batch.push(outcome);
      this.batchBytes += outcome.bytes.length;
    }
    this.tally.rows++;
    this.tally.lastLine = line;
  }

  /** Writes the batch, creating the store if this is the first. */
  commit(): void {
    const { destination, batch } = this;
    const expiry = { ttl: this.flags.ttl };
    const store = destination.create();
    const writer = OpenStore.handleOf(store)?.requireWriter();
    if (writer) writer.loading.spansTurns = true;
    store.transaction(() => {
      for (const { keyspace, key, bytes, expiresAt } of batch) {
        (destination.keyspace(keyspace) as Keyspace).putBytes(
          key,
          bytes,
          expiresAt === undefined ? expiry : { expiresAt },
        );
      }
    });
    this.batch = [];
    this.batchBytes = 0;
    this.seen?.committed();
    this.done = { ...this.tally };
  }

  async dispose(): Promise<void> {
    await this.seen?.dispose();
  }

  /** Counts an entry, and says whether to write it. */
  private admit({ keyspace, key, expiresAt }: Entry, line: number): boolean {
    const { tally } = this;
    if (expiresAt !== undefined && expiresAt <= Date.now()) {
      tally.expired++;
      return false;
    }
    if (this.seen?.repeats(key)) {
      if (this.flags.onDuplicate === 'error') {
        throw invalidArgument(
          `The key ${quoteKey(key)} came before. Add another --key column, or give --on-duplicate last or first.`,
        );
      }
      tally.duplicates++;
      tally.firstDuplicate ??= { line, key: quoteKey(key) };
      return this.flags.onDuplicate !== 'first';
    }
    if (this.filled.has(keyspace) && this.destination.keyspace(keyspace)?.has(key)) tally.replaced++;
    else tally.added++;
    return true;
  }
}
