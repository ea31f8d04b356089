import { expect, test } from 'vitest';
import { ReadAhead } from '../../src/media/read-ahead';

const FILE_BYTES = 8_000_000;

function requestsFor(ranges) {
  const requests = [];
  const ahead = new ReadAhead((offset, length) => requests.push([offset, offset + length]));
  const unrequested = ranges.filter(([offset, length]) => {
    ahead.before(offset, length, FILE_BYTES);
    return !requests.some(([, end]) => end >= offset + length);
  });
  return { requests, unrequested };
}

test('scattered short reads ask for nothing', () => {
  const ranges = Array.from({ length: 1000 }, (_, i) => [(i * 2_654_435) % 7_900_000, 4200]);
  expect(requestsFor(ranges).requests).toEqual([]);
});

test('a long range is asked for whole, and little more', () => {
  const { requests } = requestsFor([[5000, 1_000_000]]);
  expect(requests[0][0]).toBe(5000);
  expect(requests.at(-1)[1]).toBeGreaterThanOrEqual(1_005_000);
  expect(requests.at(-1)[1]).toBeLessThan(1_140_000);
});

test('a scan is soon asked for ahead of itself, once, and never past the file', () => {
  const records = Array.from({ length: FILE_BYTES / 1000 }, (_, i) => [1000 * i + 4, 996]);
  const { requests, unrequested } = requestsFor(records);
  expect(unrequested.length).toBeLessThan(40);
  expect(requests.slice(1).map(([start]) => start)).toEqual(requests.slice(0, -1).map(([, end]) => end));
  expect(requests.at(-1)[1]).toBe(FILE_BYTES);
});

test('a second scan, or a long range read again, is asked for again', () => {
  const scan = Array.from({ length: 2000 }, (_, i) => [1000 * i, 1000]);
  const countFor = (ranges) => requestsFor(ranges).requests.length;
  expect(countFor([...scan, ...scan])).toBeGreaterThan(1.9 * countFor(scan));
  const long = [5000, 1_000_000];
  expect(countFor([long, long])).toBe(2 * countFor([long]));
});

test('a scan goes on past the odd read elsewhere', () => {
  const scan = Array.from({ length: 2000 }, (_, i) => [1000 * i, 1000]);
  const mixed = scan.flatMap((range) => [range, [7_000_000, 100]]);
  expect(requestsFor(mixed).requests).toEqual(requestsFor(scan).requests);
});
