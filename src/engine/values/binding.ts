import { corrupt, invalidArgument, messageOf, RiddleError } from '../../errors/riddle-error';
import { requireStack } from '../../errors/stack';
import { Field, Flag, Limit, type RecordSource, valueOffsetAt } from '../../log/record';
import { DROPPED, type Space, type SpaceName, type ValueEncoding } from '../../state/catalog';
import type { Codec, KeyspaceOptions, Schema, SchemaIssue } from '../types';
import { decompress } from './compression';
import { copyOut } from './copy-out';
import { dictionaryIdAt, hasOnlyDictionary } from './dictionary';
import type { Encoding } from './encoding';
import { encodingFor } from './encodings';
import { msgpack } from './msgpack';
import { NOT_PLAIN, readPlain } from './plain-reader';
import { type Form, writePlain } from './plain-writer';
import type { ShapeTable } from './shape-table';
import { writeValue } from './value-writer';
import { parseAtOnce } from './zod-throws';

export const enum SpaceId {
  /** The keyspace has not been defined in this view. */
  NONE = -1,
}

/** What a binding needs of a view. */
export interface CatalogView {
  /** Equal stamps mean equal answers from `spaceNamed`. NaN promises nothing. */
  catalogStamp(): number;
  spaceNamed(name: SpaceName): Space | undefined;
}

function describeIssue({ path = [], message }: SchemaIssue): string {
  const steps = path.map((step) => String(typeof step === 'object' ? step.key : step));
  return steps.length > 0 ? `${steps.join('.')}: ${message}` : message;
}

function notAValue(value: unknown): RiddleError {
  return invalidArgument(
    value === undefined
      ? 'undefined is not a value. Store null, or delete the key.'
      : 'A Promise is not a value. Await it first.',
  );
}

/** Ties a keyspace's name and options to what the store has under that name, and converts its values. */
export class Binding {
  /** The encoding in force: the stored one, once there is one. */
  stored: ValueEncoding;
  readonly compression: boolean;
  private readonly asked: ValueEncoding | undefined;
  private readonly codec: Codec<unknown> | undefined;
  private readonly schema: Schema | undefined;
  private encoding: Encoding;
  private stamp = 0;
  private spaceId: number = SpaceId.NONE;

  constructor(
    readonly name: SpaceName,
    readonly options: KeyspaceOptions,
    private readonly path: string,
    /** Left out where values are only encoded, and then they carry their own field names. */
    readonly shapes?: ShapeTable,
  ) {
    const { encoding } = options;
    this.codec = typeof encoding === 'string' ? undefined : encoding;
    this.asked = this.codec ? 'custom' : (encoding as ValueEncoding | undefined);
    this.stored = this.asked ?? 'msgpack';
    this.encoding = encodingFor(this.stored, this.codec);
    this.schema = options.schema;
    this.compression = options.compression ?? false;
  }

  private get where(): string {
    return this.name === null ? this.path : `Keyspace ${JSON.stringify(this.name)} of ${this.path}`;
  }

  /** The id of the keyspace's current space in a view. */
  idIn(view: CatalogView): number {
    const stamp = view.catalogStamp();
    return stamp === this.stamp ? this.spaceId : this.bind(view, stamp);
  }

  private bind(view: CatalogView, stamp: number): number {
    const space = view.spaceNamed(this.name);
    if (space && space.encoding !== DROPPED && space.encoding !== this.stored) {
      if (this.asked) {
        const conflict = `has the encoding '${space.encoding}', not '${this.asked}'`;
        throw invalidArgument(
          `${this.where} ${conflict}. Leave the option "encoding" out, or use another keyspace.`,
        );
      }
      this.stored = space.encoding;
      this.encoding = encodingFor(space.encoding, undefined);
    }
    this.stamp = stamp;
    this.spaceId = space && space.encoding !== DROPPED ? space.id : SpaceId.NONE;
    return this.spaceId;
  }

  private validate(schema: Schema, value: unknown): unknown {
    let result = schema['~standard'].validate(value);
    if ('then' in result) {
      result.then(undefined, () => {});
      const again = parseAtOnce(schema, value);
      if (!again)
        throw invalidArgument(`${this.where} has an asynchronous schema, but writes are synchronous.`);
      result = again;
    }
    if (!result.issues) return result.value;
    const issues = result.issues.slice(0, 5).map(describeIssue).join('; ');
    const message = `${this.where} has a schema that the value does not fit (${issues}).`;
    throw new RiddleError('RIDDLE_VALIDATION', message, { cause: result.issues });
  }

  /** Checks and encodes a value. The bytes are good until the next call. Only with `form` may they be shaped. */
  encode(given: unknown, form?: Form): Uint8Array {
    const value =
      this.schema === undefined || given === undefined ? given : this.validate(this.schema, given);
    if (value === undefined || value instanceof Promise) throw notAValue(value);
    try {
      if (form !== undefined && this.encoding === msgpack) return this.encodeShaped(value, form);
      const bytes = this.encoding.encode(value);
      if (form !== undefined) form.flags = 0;
      return bytes;
    } catch (error) {
      throw this.unencodable(error);
    }
  }

  private encodeShaped(value: unknown, form: Form): Uint8Array {
    this.shapes?.catchUp();
    const plain = writePlain(value, this.shapes, form);
    if (plain !== undefined) return plain;
    const bytes = writeValue(value);
    form.flags = 0;
    return bytes;
  }

  private unencodable(error: unknown): RiddleError {
    requireStack();
    if (error instanceof RiddleError) return error;
    return invalidArgument(`The value cannot be encoded as '${this.stored}': ${messageOf(error)}`, error);
  }

  /** The value of a checked record. */
  decode(source: RecordSource, offset: number): unknown {
    try {
      return this.readValue(
        source,
        offset,
        isShaped(source, offset) ? this.decodeShaped : this.encoding.decode,
      );
    } catch (error) {
      throw this.undecodable(error);
    }
  }

  private readonly decodeShaped: Encoding['decode'] = (source, start, length) => {
    const value = readPlain(source, start, length, this.shapes);
    if (value === NOT_PLAIN) throw new Error('it does not fit the shapes that the store has');
    return value;
  };

  private undecodable(error: unknown): unknown {
    // What a user's own codec throws is theirs to see.
    if (error instanceof RiddleError || this.codec) return error;
    // With a nearly full stack, the value is not what is wrong.
    requireStack();
    return corrupt(
      this.where,
      `holds a value that cannot be decoded as '${this.stored}' (${messageOf(error)})`,
    );
  }

  /** The bytes of a checked record's value, which carry their own field names. */
  bytesOf(source: RecordSource, offset: number): Buffer {
    if (isShaped(source, offset)) return Buffer.from(msgpack.encode(this.decode(source, offset)));
    return this.readBytes(source, offset, copyOut);
  }

  /** Has `copy` take the bytes of a checked record's value, which has no shape. */
  readBytes<T>(
    source: RecordSource,
    offset: number,
    copy: (from: RecordSource, start: number, length: number) => T,
  ): T {
    try {
      return this.readValue(source, offset, copy);
    } catch (error) {
      throw corrupt(this.where, `holds a value that cannot be decompressed (${messageOf(error)})`);
    }
  }

  private readValue<T>(
    source: RecordSource,
    offset: number,
    decode: (from: RecordSource, start: number, length: number) => T,
  ): T {
    const { view } = source;
    const start = valueOffsetAt(view, offset);
    const length = view.getInt32(offset + Field.VALUE_LENGTH, true);
    if ((source.bytes[offset + Field.FLAGS] & Flag.COMPRESSED) === 0) return decode(source, start, length);
    const id = dictionaryIdAt(source, start, length);
    if (id === undefined) return decompress(source, start, length, decode);
    const dictionary = this.shapes?.dictionaryWithId(id);
    if (dictionary === undefined) throw new Error('it needs a dictionary that the store does not have');
    return dictionary.decompress(source, start, length, decode);
  }
}

function isShaped(source: RecordSource, offset: number): boolean {
  const form = source.bytes[offset + Field.FLAGS] & Flag.FORM;
  return form === Flag.FORM
    ? !hasOnlyDictionary(source, valueOffsetAt(source.view, offset))
    : form === Flag.SHAPED;
}

export function requireValueFits(bytes: Uint8Array): void {
  if (bytes.length > Limit.VALUE_BYTES) throw tooLarge(bytes);
}

function tooLarge(bytes: Uint8Array): RiddleError {
  const message = `A value is at most ${Limit.VALUE_BYTES} bytes, and this one takes ${bytes.length}. Store it in parts.`;
  return new RiddleError('RIDDLE_TOO_LARGE', message);
}
