import type { LogKey } from '../../log/log-key';
import { MAX_SHAPES, type ShapeList } from '../../log/shape-record';
import type { SpaceName } from '../../state/catalog';
import { Dictionaries } from './dictionaries';
import type { Dictionary } from './dictionary';
import { Compiling, compileLiteral } from './object-shapes';

/** In place of an id: the object is written as a plain map. */
export const NO_SHAPE = -1;

const enum Learning {
  MOST_FIELDS = 128,
  LONGEST_NAME = 128,
  /** A shape is stored once it has been met this often, and this much more often for each that is stored already. */
  SIGHTINGS = 16,
  SIGHTINGS_A_SHAPE = 4,
  /** After a refusal it takes this many more. */
  SIGHTINGS_AFTER_REFUSAL = 10_000,
  /** Lists that are not stored are forgotten once this many have been met. */
  MOST_CANDIDATES = 4096,
}

const { hasOwnProperty: isOwn } = Object.prototype;

/** What reads the values of an object's fields, one after the other. */
export interface FieldReader {
  read(depth: number): unknown;
}

/** A stored list of field names. */
export class StoredShape {
  private uses = 0;
  private compiled: ((reader: FieldReader, depth: number) => object) | undefined = undefined;

  constructor(readonly names: readonly string[]) {}

  read(reader: FieldReader, depth: number): object {
    if (this.compiled !== undefined) return this.compiled(reader, depth);
    if (++this.uses === Compiling.AFTER_USES)
      this.compiled = compileLiteral(this.names, 'reader, depth', () => 'reader.read(depth)');
    const object: Record<string, unknown> = {};
    for (const name of this.names) object[name] = reader.read(depth);
    return object;
  }
}

/** A node of the trie of field names. Its first child is found without a Map. */
class Path {
  id = NO_SHAPE;
  sightings = 0;
  firstName: string | undefined = undefined;
  first: Path | undefined = undefined;
  others: Map<string, Path> | undefined = undefined;

  child(name: string): Path | undefined {
    return name === this.firstName ? this.first : this.others?.get(name);
  }

  add(name: string): Path {
    const child = new Path();
    if (this.first === undefined) {
      this.firstName = name;
      this.first = child;
    } else {
      this.others ??= new Map();
      this.others.set(name, child);
    }
    return child;
  }
}

/** The same text as V8 has it for a property's name, which compares by its address. */
function asPropertyName(name: string): string {
  return Object.keys({ [name]: 0 })[0];
}

/**
 * One handle's use of a store's shapes: it finds an object's id, reads an id's fields, and learns which shapes are
 * common enough to store.
 *
 * An object that is not in the trie adds one node to it. So a real shape is whole after as many sightings as it has
 * fields, and an object used as a dictionary costs one node.
 */
export class ShapeTable {
  /** Shapes and dictionaries that should be stored. The writer takes them. */
  wanted: ShapeList[number][] = [];
  /** The id of a dictionary has none. */
  private readonly byId: (StoredShape | undefined)[] = [];
  private readonly dictionaries = new Dictionaries();
  private root: Path | undefined = undefined;
  private candidates = 0;

  constructor(private readonly store: { readonly shapes?: ShapeList }) {}

  private get stored(): ShapeList {
    return this.store.shapes ?? [];
  }

  /** Takes in the shapes that any handle has stored since. */
  catchUp(): void {
    const { shapes } = this.store;
    if (shapes === undefined || shapes.length === this.byId.length) return;
    for (let id = this.byId.length; id < shapes.length; id++) {
      const entry = shapes[id];
      let shape: StoredShape | undefined;
      if ('text' in entry) this.dictionaries.add(id, entry);
      else shape = new StoredShape(entry.map(asPropertyName));
      if (shape && this.root) this.plant(this.root, shape, id);
      this.byId.push(shape);
    }
  }

  private plant(root: Path, { names }: StoredShape, id: number): void {
    names.reduce((path, name) => path.child(name) ?? path.add(name), root).id = id;
  }

  private newRoot(): Path {
    const root = new Path();
    for (const [id, shape] of this.byId.entries()) if (shape) this.plant(root, shape, id);
    this.candidates = 0;
    this.root = root;
    return root;
  }

  withId(id: number): StoredShape | undefined {
    if (id >= this.byId.length) this.catchUp();
    return this.byId[id];
  }

  dictionaryWithId(id: number): Dictionary | undefined {
    if (id >= this.byId.length) this.catchUp();
    return this.dictionaries.withId(id);
  }

  /** The dictionary to compress a value with. Until its keyspace has one, the value goes towards making it. */
  dictionaryFor(keyspace: SpaceName, key: LogKey, value: Uint8Array): Dictionary | undefined {
    this.catchUp();
    const dictionary = this.dictionaries.of(keyspace);
    if (dictionary !== undefined || this.byId.length === MAX_SHAPES) return dictionary;
    const entry = this.dictionaries.learn(keyspace, key, value);
    if (entry) this.wanted.push(entry);
    return undefined;
  }

  /** The id of the object's list of fields, or `NO_SHAPE`. It runs no getter. */
  idOf(object: object): number {
    let path = this.root ?? this.newRoot();
    let count = 0;
    for (const name in object) {
      if (!isOwn.call(object, name)) continue;
      const child = path.child(name);
      if (child === undefined) return this.learn(path, name, count);
      path = child;
      count++;
    }
    if (path.id === NO_SHAPE && count > 0) this.sight(path, object);
    return path.id;
  }

  private learn(path: Path, name: string, count: number): number {
    const mayStore =
      count < Learning.MOST_FIELDS && name.length <= Learning.LONGEST_NAME && this.byId.length < MAX_SHAPES;
    if (!mayStore || name === '__proto__' || !name.isWellFormed()) return NO_SHAPE;
    path.add(name);
    if (++this.candidates > Learning.MOST_CANDIDATES) this.root = undefined;
    return NO_SHAPE;
  }

  private sight(path: Path, object: object): void {
    if (++path.sightings < Learning.SIGHTINGS + Learning.SIGHTINGS_A_SHAPE * this.byId.length) return;
    path.sightings = -Learning.SIGHTINGS_AFTER_REFUSAL;
    if (this.byId.length < MAX_SHAPES) this.wanted.push(Object.keys(object));
  }

  /**
   * The stored list with as much of what is wanted as fits in `mostBytes` of JSON, or `undefined` if nothing does.
   * Dictionaries leave the last quarter to shapes, which save more for their size.
   */
  withWanted(mostBytes: number): ShapeList | undefined {
    const { stored } = this;
    const texts = new Set(stored.map((entry) => JSON.stringify(entry)));
    const shapes = [...stored];
    let bytes = Buffer.byteLength([...texts].join());
    this.catchUp();
    for (const entry of this.wanted.splice(0)) {
      const text = JSON.stringify(entry);
      const more = 1 + Buffer.byteLength(text);
      if (texts.has(text) || bytes + more > mostBytes || shapes.length === MAX_SHAPES) continue;
      if ('text' in entry && (bytes + more > 0.75 * mostBytes || this.dictionaries.of(entry.keyspace)))
        continue;
      texts.add(text);
      shapes.push(entry);
      bytes += more;
    }
    return shapes.length > stored.length ? shapes : undefined;
  }
}
