#!/usr/bin/env node
import { CommanderError } from 'commander';
import { isError } from '../domain/built-ins.js';
import { CommandError, EXIT } from './errors.js';
import { warn } from './output.js';
import { createProgram } from './program.js';
import { Secrets } from './secrets.js';
import { exitOnSignals } from './signals.js';

const args = process.argv.slice(2);
const secrets = new Secrets(args, process.env);

exitOnSignals();
// A reader that has seen enough is no failure, so the exit code stays what it was.
process.stdout.on('error', (error: NodeJS.ErrnoException) =>
  error.code === 'EPIPE' ? process.exit() : void fail(error),
);
process.stderr.on('error', () => process.exit());
// Node's own report would show the error's properties, and exit with the code for "unhealthy".
process.on('uncaughtException', (error) => void fail(error));

createProgram(report).parseAsync(args, { from: 'user' }).catch(fail);

async function fail(error: unknown): Promise<void> {
  // Help and the version end this way too, and have been printed.
  if (error instanceof CommanderError && error.exitCode === 0) return;
  process.exitCode = EXIT.error;
  if (error instanceof CommanderError && error.code === 'commander.help') return;
  await report(error);
  process.exit();
}

function report(error: unknown): Promise<void> {
  return warn([`aftercommit: ${explain(error)}`]);
}

function explain(error: unknown): string {
  if (error instanceof CommandError) return secrets.withoutAddresses(error.message);
  if (!(error instanceof CommanderError))
    return secrets.withoutPasswords(isError(error) ? error.message : String(error));
  // An unknown option is named without its value, as in --password=... or mysql's -p...
  const message = error.message.replace(/(unknown option '(?:--[\w-]*|-.)).*'/s, "$1'");
  const line = secrets.withoutAddresses(message).replace(/^error: /, '');
  return `${line.replace('\n(Did you mean', ' (Did you mean').replace(/\.$/, '')}. See --help.`;
}
