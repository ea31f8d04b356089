#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { ExitStatus, reportError, watchStandardStreams } from './exit-status';
import { harmless } from './output';

function buildProgram(): Command {
  // Subcommands inherit these settings, so they come first.
  const program = new Command('riddledb')
    .description('An embedded key-value store, from the command line.')
    .version(require('../../../package.json').version)
    .configureOutput({ outputError: (text, write) => write(harmless(text)) })
    .showHelpAfterError('Add --help for the options and examples.')
    .exitOverride();
  return program;
}

async function main(): Promise<void> {
  watchStandardStreams();
  let asJson = false;
  const program = buildProgram().hook('preAction', (_, command) => {
    asJson = command.opts().json === true;
  });
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof CommanderError)) reportError(error, asJson);
    else process.exitCode = error.exitCode === 0 ? ExitStatus.Done : ExitStatus.Trouble;
  }
}

void main();
