import type { KeyRef, Position } from '../../index/ordered/ordered-keys';
import { LogKey } from '../../log/log-key';
import { Field, Flag, keyLengthAt, kindAt, spaceAt } from '../../log/record';
import { encodeDefinition, Space, type SpaceName, type StoredEncoding } from '../../state/catalog';
import type { Contents } from '../../state/contents';
import type { Committer } from '../writing/committer';
import { Overlay } from '../writing/overlay';
import { Absences } from './absences';
import type { LiveView } from './live-view';
import { OverlayView } from './overlay-view';
import { countIn } from './view';

/** An overlay larger than this is not kept for the next transaction. */
const KEPT_OVERLAY_BYTES = 1024 * 1024;
const definitionKey = new LogKey();
const entryKey = new LogKey();

interface Definition {
  readonly space: Space;
  /** The transaction's own earlier definition of that name. */
  readonly replaced: Space | undefined;
}

/** A point that a nested transaction can go back to. */
interface Savepoint {
  readonly entries: number;
  readonly definitions: number;
  readonly puts: number;
}

/** A handle's writes that are not committed yet. The handle holds the writer lock while there are any. */
export class Transaction extends OverlayView {
  private writes = new Overlay();
  /** For each space, the writes' effect on its count. Made on need. */
  private readonly deltas = new Map<number, number>();
  /** Hides stored keys only, so one that is written later is still found in `orders`. */
  private readonly absent = new Absences();
  /** How many of the writes each of those, and `orders`, rests on. */
  private countedEntries = 0;
  private rangedEntries = 0;
  private orderedEntries = 0;
  /** Spaces defined so far, oldest first, and the newest for each name. */
  protected readonly definitions: Definition[] = [];
  private readonly defined = new Map<SpaceName, Space>();
  private puts = 0;
  /** Time stands still in a transaction, so no key expires between two reads. 0 until it is first needed. */
  private time = 0;
  /** Changes to the overlay that began and did not end, because the stack ran out. */
  private unfinished = 0;

  constructor(protected readonly live: LiveView) {
    super();
  }

  isCommitted(): boolean {
    return false;
  }

  base(): Contents {
    return this.live.base();
  }

  showsBase(): boolean {
    return this.writes.count === 0;
  }

  overlay(): Overlay {
    return this.writes;
  }

  protected entryFor(key: LogKey): number {
    return this.writes.find(key);
  }

  catalogStamp(): number {
    return this.definitions.length === 0 ? this.base().catalog.stamp : Number.NaN;
  }

  spaceNamed(name: SpaceName): Space | undefined {
    return this.defined.get(name) ?? this.base().catalog.byName.get(name);
  }

  spaces(): Space[] {
    return [...new Map([...this.base().catalog.byName, ...this.defined]).values()];
  }

  now(): number {
    this.time ||= this.live.now();
    return this.time;
  }

  count(spaceId: number): number {
    const { writes, deltas } = this;
    for (; this.countedEntries < writes.count; this.countedEntries++) {
      const entry = writes.offsets[this.countedEntries];
      if (kindAt(writes.source.view, entry) !== Flag.DEFINE) this.addToDeltas(entry, 1);
    }
    return this.countBase(spaceId) + (deltas.get(spaceId) ?? 0);
  }

  protected countBase(spaceId: number): number {
    return countIn(this.base(), spaceId, this.now());
  }

  private addToDeltas(entry: number, sign: number): void {
    this.writes.loadKey(entry, entryKey);
    const earlier = this.writes.find(entryKey, entry);
    const change = this.countEntry(entry) - (earlier ? this.countEntry(earlier) : this.countInBase(entryKey));
    this.deltas.set(entryKey.space, (this.deltas.get(entryKey.space) ?? 0) + sign * change);
  }

  absences(): Absences {
    if (this.showsBase()) return this.live.absences(this);
    this.rangedEntries = this.writes.count;
    return this.absent;
  }

  protected seekBase(spaceId: number, position: Position, found: KeyRef): boolean {
    const seek = (from: Position): boolean => this.live.seek(spaceId, from, found, this);
    return seek(position) && this.absent.skip(spaceId, position.reverse, found, seek);
  }

  protected updateOrders(): void {
    for (; this.orderedEntries < this.writes.count; this.orderedEntries++) {
      const entry = this.writes.offsets[this.orderedEntries];
      this.order(entry, entry);
    }
  }

  /** Has `orders` hold the key of an entry if `deciding`, an entry for the same key or 0, gives it a live value. */
  private order(entry: number, deciding: number): void {
    const { view, bytes } = this.writes.source;
    if (kindAt(view, entry) === Flag.DEFINE) return;
    const order = this.orderFor(spaceAt(view, entry));
    const [start, length] = [entry + Field.KEY_TYPE, keyLengthAt(view, entry) + 1];
    if (deciding !== 0 && this.countEntry(deciding) === 1) order.add(bytes, start, length);
    else order.delete(bytes, start, length);
  }

  /** Drops all but the first `count` writes, and takes them out of what was made from them. */
  private truncate(count: number): void {
    const { writes } = this;
    if (count < this.rangedEntries) {
      this.absent.forget();
      this.rangedEntries = 0;
    }
    if (count === 0) {
      if (this.countedEntries > 0) this.deltas.clear();
      this.orders = undefined;
      this.countedEntries = this.orderedEntries = 0;
    }
    while (this.countedEntries > count) {
      const entry = writes.offsets[--this.countedEntries];
      if (kindAt(writes.source.view, entry) !== Flag.DEFINE) this.addToDeltas(entry, -1);
    }
    while (this.orderedEntries > count) {
      const entry = writes.offsets[--this.orderedEntries];
      writes.loadKey(entry, entryKey);
      this.order(entry, writes.find(entryKey, entry));
    }
    writes.truncate(count);
  }

  write(key: LogKey, kindFlags: number, value: Uint8Array, expiresAt: number): void {
    const { records } = this.base();
    records.hash(key);
    this.writes.add(key, kindFlags, value, expiresAt);
    if ((kindFlags & Flag.KIND) === Flag.PUT) this.puts++;
  }

  protected firstSpaceId(): number {
    return this.base().catalog.nextId;
  }

  /** Gives a keyspace a new, empty space. */
  define(name: SpaceName, encoding: StoredEncoding): Space {
    const space = new Space(this.firstSpaceId() + this.definitions.length, name, encoding);
    const value = encodeDefinition(space, definitionKey);
    this.write(definitionKey, Flag.DEFINE, value, 0);
    this.unfinished++;
    this.definitions.push({ space, replaced: this.defined.get(name) });
    this.defined.set(name, space);
    this.unfinished--;
    return space;
  }

  /** Runs `work` as a part that a throw undoes. */
  nested<T>(work: (transaction: Transaction) => T): T {
    const savepoint = { entries: this.writes.count, definitions: this.definitions.length, puts: this.puts };
    try {
      return work(this);
    } catch (error) {
      this.unfinished++;
      this.rollBack(savepoint);
      this.unfinished--;
      throw error;
    }
  }

  private rollBack({ entries, definitions, puts }: Savepoint): void {
    this.truncate(entries);
    this.puts = puts;
    while (this.definitions.length > definitions) {
      const { space, replaced } = this.definitions[this.definitions.length - 1];
      if (replaced) this.defined.set(space.name, replaced);
      else this.defined.delete(space.name);
      this.definitions.pop();
    }
  }

  /** The ids of the spaces that this transaction's definitions end. */
  private endedIds(): Set<number | undefined> {
    const { byName } = this.base().catalog;
    return new Set(this.definitions.map(({ space, replaced }) => (replaced ?? byName.get(space.name))?.id));
  }

  requireWhole(): void {
    if (this.unfinished > 0)
      throw new RangeError('The stack ran out in the middle of a write, so its transaction was undone.');
  }

  /** Takes the handle's earlier writes into the index, as every read in a transaction must first. */
  settle(): this {
    const { replica } = this.live;
    if (replica.contents.backlog.count !== 0 || replica.spoiled) replica.refresh();
    return this;
  }

  commit(committer: Committer): void {
    this.requireWhole();
    const { writes, live } = this;
    if (writes.count === 0) return;
    if (this.puts === writes.count && !live.replica.hasTable && !live.replica.spoiled) {
      committer.putGroup(writes);
      return;
    }
    this.settle();
    const ended = this.definitions.length === 0 ? undefined : this.endedIds();
    committer.commitGroup(this.writes, (spaceId) => ended?.has(spaceId) !== true, this.puts === 0);
  }

  /** Makes ready for the next transaction. */
  reset(): void {
    this.rollBack({ entries: 0, definitions: 0, puts: 0 });
    this.time = this.unfinished = 0;
    if (this.writes.source.bytes.length > KEPT_OVERLAY_BYTES) this.writes = new Overlay();
  }
}
