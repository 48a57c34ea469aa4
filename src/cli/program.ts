import { Command } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { addCopy } from './commands/copy.js';
import { addEvents } from './commands/events.js';
import { addJobs } from './commands/jobs.js';
import { addMigrate } from './commands/migrate.js';
import { addParked } from './commands/parked.js';
import { addStatus } from './commands/status.js';
import { addTrace } from './commands/trace.js';
import { addUi } from './commands/ui.js';

/**
 * Its own errors are thrown, not printed: they repeat arguments, which may hold passwords.
 * @param report Prints a failure that does not end the command.
 */
export function createProgram(report: (error: unknown) => unknown): Command {
  // Commands inherit the settings that are made before they are added.
  const program = new Command('aftercommit')
    .description("Look into and look after aftercommit's tables in a database.")
    .version(manifest.version)
    .exitOverride()
    .configureOutput({ outputError: () => undefined });
  for (const add of [addStatus, addEvents, addTrace, addParked, addJobs, addMigrate, addCopy])
    add(program);
  addUi(program, report);
  return program;
}
