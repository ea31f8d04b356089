import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { durationMs } from '../../../src/tools/cli/arguments';
import { exactNumber, parseExactJson } from '../../../src/tools/cli/exact-json';
import { formatKey, parseKey } from '../../../src/tools/cli/keys';
import { harmless } from '../../../src/tools/cli/output';
import { fromTagged, stringifyTagged } from '../../../src/tools/cli/tagged-json';

const seeded = { seed: 1, numRuns: 500 };

describe('tagged JSON', () => {
  it('brings back every value, also objects that look like tags', () => {
    const key = fc.constantFrom('a', '$date', '$object', '$other', '$bytes');
    const value = fc.anything({
      key,
      maxKeys: 2,
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
    });
    fc.assert(
      fc.property(
        value,
        (value) => void expect(fromTagged(JSON.parse(stringifyTagged(value)))).toEqual(value),
      ),
      seeded,
    );
  });

  it('leaves plain JSON as it is, with a field named __proto__ too', () => {
    const json = '{"a":[1,"é",null],"$ref":"x","__proto__":{"$bigint":"1"}}';
    const value = fromTagged(JSON.parse(json));
    expect(Object.getPrototypeOf(value)).toBe(Object.prototype);
    expect(stringifyTagged(value)).toBe(json);
  });

  it.each([
    '{"$date":"soon 1"}',
    '{"$bigint":"1.5"}',
    '{"$bytes":"a b"}',
    '{"$map":[[1]]}',
    '{"$other":"x"}',
  ])('refuses %s', (json) => {
    expect(() => fromTagged(JSON.parse(json))).toThrow(/holds/);
  });
});

describe('exact numbers', () => {
  it('accepts any double, printed shortest or with 17 digits', () => {
    fc.assert(
      fc.property(fc.double({ noNaN: true, noDefaultInfinity: true }), (number) => {
        for (const text of [String(number), number.toPrecision(17)])
          expect(exactNumber(text)).toBe(number + 0);
      }),
      seeded,
    );
  });

  it('hands over just the numbers that would be rounded', () => {
    const json =
      '[9007199254740991,-9007199254740993,1e999,1e-999,0.1234567890123456789,1.50000000000000000000,"\\"9007199254740993"]';
    expect(parseExactJson(json, (text) => `<${text}>`)).toEqual([
      9007199254740991,
      '<-9007199254740993>',
      '<1e999>',
      '<1e-999>',
      '<0.1234567890123456789>',
      1.5,
      '"9007199254740993',
    ]);
  });
});

describe('keys', () => {
  it('are listed in a spelling that reads back', () => {
    const element = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.constant('\ud800'),
      fc.double({ noNaN: true }),
    );
    const key = fc.oneof(
      element,
      fc.array(element),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    );
    fc.assert(
      fc.property(key, (key) => void expect(parseKey(formatKey(key, 'json'), 'json')).toEqual(key)),
      seeded,
    );
  });

  it.each([
    ['number', ''],
    ['number', '0x10'],
    ['number', '9007199254740993'],
    ['json', '[9007199254740993]'],
    ['json', '[[1]]'],
    ['hex', 'abc'],
  ] as const)('of type %s are never made from "%s"', (type, text) => {
    expect(() => parseKey(text, type)).toThrow(`--key-type ${type} takes`);
  });
});

it('durations have units', () => {
  expect(['250', '1.5s', '2m', '1d'].map(durationMs)).toEqual([250, 1500, 120_000, 86_400_000]);
  for (const text of ['0', '-1', '1w', '']) expect(() => durationMs(text)).toThrow(/above zero/);
});

it('harmless text keeps tabs and line ends, and nothing else that a terminal obeys', () => {
  expect(harmless('a\tb\r\n\x1b[2J\x9b\r\u202eé')).toBe('a\tb\r\n\\u001b[2J\\u009b\\u000d\\u202eé');
});
