#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { codeOf, SteelyardError } from '../shared/errors.js';
import { COMMANDS } from './commands/index.js';

const { version, description }: Record<string, string> = createRequire(import.meta.url)('steelyard/package.json');

const program = new Command('steelyard').description(description).version(version);
for (const command of COMMANDS) program.addCommand(command());

// A reader that has seen enough, such as `head`, is no fault.
process.stdout.on('error', (error: unknown) => {
  if (codeOf(error) !== 'EPIPE') throw error;
  process.exit(0);
});

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof SteelyardError)) throw error;
  process.stderr.write(`error: ${error.message}\n`);
  process.exitCode = 1;
}
