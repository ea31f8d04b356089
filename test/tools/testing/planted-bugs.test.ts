import { expect, onTestFinished, test } from 'vitest';
import type { Step } from '../../../src/tools/testing/fuzz/program';
import { IS_LONG } from '../../support/length';
import { CrashTestFailure, encodeProgram, fuzz, fuzzCache, generateProgram } from './compiled';
import { followPaths, forgetMounts, PLANTED_BUGS } from './planted-bugs';

const MOST_RUNS = 300;
const STRIDE = 20;

async function failureOf(run: Promise<unknown>): Promise<InstanceType<typeof CrashTestFailure>> {
  const result = await run.catch((error) => error);
  if (result instanceof CrashTestFailure) return result;
  throw new Error(
    `The fuzzer found nothing: ${result instanceof Error ? result.stack : JSON.stringify(result)}`,
  );
}

function plant(name: string) {
  const counts = { fired: 0 };
  const { prepare, remove = () => {} } = PLANTED_BUGS[name].plant(() => counts.fired++);
  onTestFinished(remove);
  return { counts, prepare, remove, aim: PLANTED_BUGS[name].aim };
}

// One that needs a crash at every point takes ten times as long to find.
test.each(Object.keys(PLANTED_BUGS).filter((name) => IS_LONG || PLANTED_BUGS[name].stride !== 1))(
  'the fuzzer notices that %s',
  async (name) => {
    const { counts, prepare, remove, aim } = plant(name);
    const { needs, stride = STRIDE } = PLANTED_BUGS[name];
    const search = async (): Promise<string> => {
      for (let run = 0; run < MOST_RUNS; run++) {
        const program = generateProgram(1, run, aim);
        const fits =
          needs === 'remounts' ? program.remounts : program.steps.some(([, { op }]) => op === needs);
        if (needs && !fits) continue;
        await fuzz({ replay: encodeProgram({ ...program, stride }), prepare });
      }
      return `${MOST_RUNS} programs passed`;
    };
    const { replay } = await failureOf(search());
    expect(counts.fired).toBeGreaterThan(0);
    remove();
    // It was the planted bug that failed, and not some other.
    await expect(fuzz({ replay })).resolves.toMatchObject({ runs: 1 });
  },
);

test.each(['log', 'sets'] as const)(
  'the fuzzer notices that a %s cache is believed on a volume that was mounted again',
  async (layout) => {
    const { remove = () => {} } = forgetMounts(() => {});
    onTestFinished(remove);
    expect((await failureOf(fuzzCache({ layout }))).message).toMatch(/stale/);
  },
);

test.each(['remove', 'empty', 'rename', 'replace'] as const)(
  'the fuzzer notices that a store goes by its path after a %s',
  async (how) => {
    const steps: Step[] = [[0, { op: 'displace', how, count: 30 }]];
    const replay = encodeProgram({ ...generateProgram(1, 0, {}), segmentBytes: 512, stride: 1000, steps });
    await expect(fuzz({ replay })).resolves.toMatchObject({ displacements: 1 });
    const { remove = () => {} } = followPaths(() => {});
    onTestFinished(remove);
    expect((await failureOf(fuzz({ replay }))).message).toMatch(/^In step 1/);
  },
);

test.each(['log', 'sets'] as const)('the fuzzer notices that a %s cache goes by its path', async (layout) => {
  const { remove = () => {} } = followPaths(() => {});
  onTestFinished(remove);
  expect((await failureOf(fuzzCache({ layout }))).message).toMatch(/is gone|took the place/);
});

test('a failure shrinks to a few steps, and its recipe fails again', async () => {
  const { prepare, aim } = plant('a flush leaves the records out');
  const { message, replay } = await failureOf(fuzz({ ...aim, prepare }));
  expect(message).toContain(`riddledb fuzz --replay ${replay}`);
  expect(message.match(/^ {2}\d+\. /gm)?.length ?? 0).toBeLessThan(4);
  expect((await failureOf(fuzz({ replay, prepare }))).replay).toBe(replay);
});
