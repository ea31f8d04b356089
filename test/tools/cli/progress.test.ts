import { expect, it, onTestFinished, vi } from 'vitest';
import { Progress } from '../../../src/tools/cli/progress';

/** What standard error gets from synchronous work that reports each tenth, one every `stepMs`. */
function drawn(isTTY: boolean, stepMs: number): string {
  let now = 0;
  const wasTTY = process.stderr.isTTY;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  vi.spyOn(Date, 'now').mockImplementation(() => now);
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  process.stderr.isTTY = isTTY;
  onTestFinished(() => {
    process.stderr.isTTY = wasTTY;
    vi.restoreAllMocks();
  });
  const progress = new Progress('Working');
  for (let done = 1; done <= 10; done++) {
    now += stepMs;
    progress.update(done, 10);
  }
  progress.clear();
  return write.mock.calls.map(([text]) => text).join('');
}

it('long work on a terminal draws a bar without the event loop', () => {
  expect(drawn(true, 1000)).toMatch(/Working .* 10%, 9 s left.* 50%, 5 s left/);
});

it('short work draws nothing', () => {
  expect(drawn(true, 10)).toBe('');
});

it('a pipe gets no bar', () => {
  expect(drawn(false, 1000)).toBe('');
});
