import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { AftercommitError } from 'aftercommit';
import { SingleBar } from 'cli-progress';
import { InvalidArgumentError, Option, program } from 'commander';
import { importLog } from './import-log.js';
import { InputError, printable } from './input-error.js';
import { lookAlikes } from './look-alikes.js';
import { readLog, type ReadOptions } from './read-log.js';
import { buildReport, formatReport } from './report.js';
import { UTC_OFFSET } from './time.js';

interface Flags extends ReadOptions {
  readonly database?: string;
  readonly json?: boolean;
}

async function main(csv: string, flags: Flags): Promise<void> {
  const log = readLog(csv, flags);
  for (const warning of lookAlikes(log)) console.warn(printable(warning));
  const scratch = mkdtempSync(join(tmpdir(), 'aftercommit-process-log-'));
  const file = resolve(flags.database ?? join(scratch, 'cases.db'));
  // It draws on stderr, and only if that is a terminal.
  const bar = new SingleBar({ clearOnComplete: true, linewrap: true });
  try {
    bar.start([...log.values()].flat().length, 0);
    const handled = await importLog(log, file, () => bar.increment()).finally(() => bar.stop());
    const report = await buildReport(file, handled);
    console.log(flags.json ? printable(JSON.stringify(report)) : formatReport(report));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

function utcOffset(value: string): string {
  if (UTC_OFFSET.test(value)) return value;
  throw new InvalidArgumentError('Write it like +01:00, -05:00 or Z.');
}

program
  .name('process-log')
  .description('Stores a process log, each case an aggregate and each row a unit, and counts it.')
  .argument('<csv>', 'the log, with the rows of each case in order')
  .option('--database <file>', 'a SQLite file to keep and to resume (default: a temporary one)')
  .option('--case <column>', 'the column of case ids', 'case:concept:name')
  .option('--activity <column>', 'the column of activities', 'concept:name')
  .option('--time <column>', 'the column of times', 'time:timestamp')
  .option('--encoding <name>', 'for a file with no byte-order mark', 'utf-8')
  .addOption(new Option('--date-order <order>', 'for 01/02/2024').choices(['dmy', 'mdy']))
  .option('--utc-offset <offset>', 'for times that have none, such as +01:00', utcOffset)
  .option('--json', 'print the figures as JSON')
  .action(main);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof InputError || error instanceof AftercommitError)) throw error;
  console.error(printable(error.message));
  process.exitCode = 1;
}
