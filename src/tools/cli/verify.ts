import type { Command } from 'commander';
import { examples } from './arguments';
import { answerNo } from './exit-status';
import { counted, print, printJson, printLines } from './output';
import { withProgress } from './progress';
import { engine } from './store-access';

async function verify(directory: string, flags: { json?: boolean }): Promise<void> {
  const report = await withProgress('Verifying', ({ update }) =>
    engine().verify(directory, { onProgress: update }),
  );
  if (!report.ok) {
    const problems = counted(report.problems.length, 'problem');
    answerNo(`${directory} has ${problems}. To save what is left, run: riddledb repair ${directory} NEW_DIR`);
  }
  if (flags.json) return printJson(report);
  if (report.ok) print(`OK: ${counted(report.keys, 'key')} in ${counted(report.records, 'record')}.`);
  await printLines(
    report.problems.map(
      ({ file, offset, message }) => `${file}${offset === undefined ? '' : `, offset ${offset}`}: ${message}`,
    ),
  );
}

export function registerVerify(program: Command): void {
  program
    .command('verify')
    .summary('check every record and the index')
    .description(
      'Check every record and the index, and name each bad file and offset. The exit status is 1 if there is one.',
    )
    .argument('<dir>', 'the store, which may be in use and is not changed')
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('verify ./data', 'verify ./data --json'))
    .action(verify);
}
