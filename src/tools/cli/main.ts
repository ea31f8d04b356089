#!/usr/bin/env node
import { watchStandardStreams } from './exit-status';
import { runCommand } from './program';

watchStandardStreams();
void runCommand(process.argv.slice(2));
