import type { Command } from 'commander';
import { jobProblemsOf, type Limits, problemsOf } from '../../infra/inspection/health.js';
import type { JobStatus } from '../../infra/inspection/jobs.js';
import { aggregateOf, count, duration, timeOf } from '../../infra/inspection/text.js';
import type { SubscriptionStatus } from '../../infra/inspection/types.js';
import { isPruned } from '../../infra/log/pruned.js';
import { parseAddress } from '../address.js';
import {
  databaseArgument,
  type JsonOption,
  jsonOption,
  milliseconds,
  repeatable,
  wholeNumber,
} from '../arguments.js';
import { type Database, withDatabase } from '../database.js';
import { EXIT } from '../errors.js';
import { print, printJson } from '../output.js';
import { jobStatusesOf, statusesOf } from '../statuses.js';
import { Table } from '../table.js';

interface Options extends JsonOption, Limits {
  readonly subscription?: readonly string[];
}

export function addStatus(program: Command): void {
  program
    .command('status')
    .summary('show the log, subscriptions and jobs; exit 1 if unhealthy')
    .description(
      'Show the log, and what is waiting, parked and running for each subscription and job. Exits ' +
        'with 0 if all is well, 1 if anything is parked or a limit is passed, and 2 on an error.',
    )
    .addArgument(databaseArgument())
    .option('--subscription <name>', 'look at this one only (repeatable)', repeatable)
    .option('--max-backlog <events>', 'unhealthy if a backlog is larger', wholeNumber)
    .option(
      '--max-age <time>',
      'unhealthy if an event or a due job is older, as in 5m',
      milliseconds,
    )
    .addOption(jsonOption())
    .action((address: string | undefined, options: Options) =>
      withDatabase(parseAddress(address), 'read', (database) => status(database, options)),
    );
}

async function status(database: Database, options: Options): Promise<void> {
  const subscriptions = await statusesOf(database, options.subscription);
  const { position } = await database.log.reach(0);
  const [last] = await database.session.select('events', { position }, { clip: 0 });
  const log = { position, lastRecordedAt: last ? timeOf(last) : null };
  const jobs = options.subscription ? [] : await jobStatusesOf(database);
  const problems = [
    ...subscriptions.flatMap((each) =>
      problemsOf({ ...each, parked: each.parked.length }, options),
    ),
    ...jobs.flatMap((each) => jobProblemsOf({ ...each, parked: each.parked.length }, options)),
  ];
  // Before printing, so that it holds even if nobody reads the output.
  if (problems.length > 0) process.exitCode = EXIT.unhealthy;

  if (options.json)
    return printJson([
      {
        healthy: problems.length === 0,
        problems,
        log,
        subscriptions,
        ...(jobs.length > 0 && { jobs }),
      },
    ]);
  const table = new Table(['SUBSCRIPTION', 'BACKLOG', 'OLDEST', 'PARKED', 'OWNERS']).lines(
    subscriptions.map(({ name, backlog, oldestAge, parked, owners }) => [
      name,
      backlog,
      oldestAge === null ? '-' : duration(oldestAge),
      parked.length,
      owners.map(({ id, partitions }) => `${id} (${partitions})`).join(', ') || 'not running',
    ]),
  );
  // Counting what is left would read the whole log.
  const size = (await isPruned(database.session))
    ? `pruned, ends at position ${position}`
    : count(position, 'event');
  return print([
    last ? `Log: ${size}, the last at ${timeOf(last)}` : 'Log: empty',
    '',
    ...(table.length > 0 ? table : ['No subscriptions.']),
    '',
    ...(jobs.length > 0 ? [...jobLines(jobs), ''] : []),
    ...subscriptions.flatMap(projectionLines),
    ...subscriptions.flatMap(stuckLines),
    ...(problems.length > 0 ? problems.map((problem) => `Unhealthy: ${problem}`) : ['Healthy.']),
  ]);
}

function jobLines(jobs: readonly JobStatus[]): string[] {
  return new Table(['JOB', 'WAITING', 'DUE', 'RUNNING', 'OLDEST', 'PARKED', 'OWNERS']).lines(
    jobs.map(({ name, waiting, due, running, oldestAge, parked, owners }) => [
      name,
      waiting,
      due,
      running,
      oldestAge === null ? '-' : duration(oldestAge),
      parked.length,
      owners.map(({ id }) => id).join(', ') || 'not running',
    ]),
  );
}

function projectionLines({ name, projection }: SubscriptionStatus): string[] {
  if (!projection) return [];
  const { version, rebuild } = projection;
  const progress = rebuild
    ? `, rebuilding: ${Math.floor((100 * rebuild.done) / rebuild.total)}%, at ${rebuild.done} of ${rebuild.total}`
    : '';
  return [`Projection: ${name} has version ${version}${progress}.`];
}

function stuckLines({ name, stuck = [] }: SubscriptionStatus): string[] {
  return stuck.map(
    (event) =>
      `Stuck: ${name} has been handling event ${event.eventId} of ${aggregateOf(event)} for ` +
      `${duration(event.duration)}, in ${event.owner}.`,
  );
}
