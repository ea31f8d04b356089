import { type Codec, type Key, type Keyspace, open, RiddleError, type Store, verify } from 'riddledb';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';

interface User {
  name: string;
  born: number;
}

// Values are unknown until something says what they are.
const db = open('dir');
expectTypeOf(db).toEqualTypeOf<Store<unknown, unknown>>();
expectTypeOf(db.get('a')).toBeUnknown();
expectTypeOf(open<User>('dir').get('a')).toEqualTypeOf<User | undefined>();
expectTypeOf(open<User>('dir', { encoding: 'json' }).getMany([1])).toEqualTypeOf<(User | undefined)[]>();
// @ts-expect-error: a field is missing
open<User>('dir').put('a', { name: 'Ada' });

// An encoding types the values.
expectTypeOf(open('dir', { encoding: 'string' }).get('a')).toEqualTypeOf<string | undefined>();
expectTypeOf(open('dir', { encoding: 'binary', index: 'dash' }).get('a')).toEqualTypeOf<Buffer | undefined>();
open('dir', { encoding: 'binary' }).put('a', new Uint8Array(1));
// @ts-expect-error: not a string
open('dir', { encoding: 'string' }).put('a', 1);
// @ts-expect-error: not bytes
db.keyspace('files', { encoding: 'binary' }).put('a', 'text');
declare const dates: Codec<Date>;
expectTypeOf(open('dir', { encoding: dates }).get('a')).toEqualTypeOf<Date | undefined>();
expectTypeOf(db.keyspace('a', { encoding: dates })).toEqualTypeOf<Keyspace<Date>>();
const inline = open('dir', {
  encoding: { encode: (n: number) => Buffer.of(n), decode: (bytes) => bytes[0] },
});
expectTypeOf(inline.get('a')).toEqualTypeOf<number | undefined>();

// A schema's input is what is written, and its output what is read.
const schema = z.object({ name: z.string(), born: z.number().default(0) });
const users = open('dir', { schema });
users.put('a', { name: 'Ada' });
expectTypeOf(users.get('a')).toEqualTypeOf<User | undefined>();
expectTypeOf([...users.range({ prefix: ['a'] })]).toEqualTypeOf<[Key, User][]>();
expectTypeOf([...users.snapshot().values()]).toEqualTypeOf<User[]>();
expectTypeOf(db.keyspace('users', { schema, encoding: 'json' }).get('a')).toEqualTypeOf<User | undefined>();
expectTypeOf(db.snapshot().keyspace('users', { schema }).get('a')).toEqualTypeOf<User | undefined>();
expectTypeOf(db.snapshot().keyspace('files', { encoding: 'binary' }).get('a')).toEqualTypeOf<
  Buffer | undefined
>();
expectTypeOf(open('dir', { encoding: 'string', schema: z.enum(['on', 'off']) }).get('a')).toEqualTypeOf<
  'on' | 'off' | undefined
>();
expectTypeOf(users.keyspace('other').get('a')).toBeUnknown();
// @ts-expect-error: a field has the wrong type
users.put('a', { name: 1 });
// @ts-expect-error: a batch is checked too
users.batch([{ type: 'put', key: 'a', value: {} }]);

// Keys and options.
db.getMany(['a', 1, Buffer.of(1), ['a', 1] as const]);
// @ts-expect-error: not a key
db.get({ id: 1 });
// @ts-expect-error: arrays do not nest
db.get([['a']]);
// @ts-expect-error: a number has no prefix
db.range({ prefix: 1 });
// @ts-expect-error: a misspelt option
open('dir', { readonly: true });
// @ts-expect-error: no such index
open('dir', { index: 'btree' });
// @ts-expect-error: a snapshot only reads
db.snapshot().put('a', 1);

expectTypeOf(db.transaction(() => 1)).toBeNumber();
expectTypeOf(verify('dir').ok).toBeBoolean();

export async function disposes(): Promise<number> {
  await using store = open('dir');
  using snapshot = store.snapshot();
  return snapshot.size;
}

export function narrows(error: unknown): boolean {
  // @ts-expect-error: no such code
  return error instanceof RiddleError && error.code === 'RIDDLE_MISSING';
}
