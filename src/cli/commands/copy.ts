import { statSync } from 'node:fs';
import { SingleBar } from 'cli-progress';
import type { Command } from 'commander';
import { count } from '../../infra/inspection/text.js';
import { copyLog } from '../../infra/log/copy.js';
import { type Address, parseAddress } from '../address.js';
import { type JsonOption, jsonOption } from '../arguments.js';
import { assertMigrated, isMissingFile, storeAt } from '../database.js';
import { CommandError } from '../errors.js';
import { print, printJson } from '../output.js';

export function addCopy(program: Command): void {
  program
    .command('copy')
    .summary('copy the log to another database')
    .description(
      "Copy the log, the subscriptions' progress, the jobs and the idempotency keys, but not the " +
        "application's tables. Nothing may be using the target. A later run continues an earlier one.",
    )
    .argument('<source>', 'a SQLite path or a database URL')
    .argument('<target>', 'the same; its tables are created if need be')
    .addOption(jsonOption())
    .action((source: string, target: string, options: JsonOption) =>
      copy(parseAddress(source), parseAddress(target), options),
    );
}

async function copy(source: Address, target: Address, { json }: JsonOption): Promise<void> {
  // Before the target is opened, so that a wrong source creates nothing.
  await assertMigrated(source);
  if (isSame(source, target)) throw new CommandError('The source and the target are the same.');
  const [from, to] = [await storeAt(source, 'read'), await storeAt(target, 'migrate')];

  const bar = new SingleBar({
    format: '{bar} {percentage}%  {value}/{total} events, {eta_formatted} left',
    barsize: 24,
    stream: process.stderr,
    // It shows only on a terminal, and changes none of its modes, which Ctrl-C would leave behind.
    noTTYOutput: false,
    hideCursor: false,
    linewrap: true,
    clearOnComplete: true,
    etaBuffer: 200,
  });
  process.once('exit', () => bar.stop());
  let started = false;
  const copied = await copyLog(from, to, {
    onProgress({ done, total }) {
      if (started) bar.update(done);
      else bar.start(total, done);
      started = true;
    },
  }).finally(() => bar.stop());

  if (json) return printJson([copied]);
  const { events, subscriptions, idempotencyKeys, jobs } = copied;
  return print([
    `The target holds the source's ${count(events, 'event')}, ` +
      (jobs ? `${count(jobs, 'job')}, ` : '') +
      `${count(subscriptions, 'subscription')} and ${count(idempotencyKeys, 'idempotency key')}.`,
  ]);
}

function isSame(source: Address, target: Address): boolean {
  if (source.dialect !== 'sqlite' || target.dialect !== 'sqlite')
    return source.location === target.location;
  if (isMissingFile(target)) return false;
  const one = statSync(source.location, { bigint: true });
  const other = statSync(target.location, { bigint: true });
  return one.dev === other.dev && one.ino === other.ino;
}
