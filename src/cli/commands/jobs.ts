import { type Command, Option } from 'commander';
import { quote } from '../../domain/errors.js';
import {
  JOB_STATES,
  type JobState,
  type ListedJob,
  listJobs,
} from '../../infra/inspection/job-list.js';
import { count, maskUrlPasswords, UUID } from '../../infra/inspection/text.js';
import { givenKeyOf } from '../../infra/jobs/job-row.js';
import { cancellation, putJobs, unpark } from '../../infra/jobs/writes.js';
import { RECURRING } from '../../infra/stores/job-table.js';
import { parseAddress } from '../address.js';
import {
  databaseArgument,
  type JsonOption,
  jsonOption,
  notAnAddress,
  wholeNumber,
} from '../arguments.js';
import { type Database, withDatabase } from '../database.js';
import { CommandError } from '../errors.js';
import { print, printJson, warn } from '../output.js';
import { Table } from '../table.js';

interface ListOptions extends JsonOption {
  readonly name?: string;
  readonly state?: JobState;
  readonly limit: number;
}

export function addJobs(program: Command): void {
  const jobs = program.command('jobs').description('list, retry or cancel jobs');
  jobs
    .command('list', { isDefault: true })
    .description('list the jobs that have not finished: parked ones first, and then by time')
    .addArgument(databaseArgument())
    .option('--name <name>', 'those of this name only', notAnAddress)
    .addOption(new Option('--state <state>', 'those in this state only').choices(JOB_STATES))
    .option('--limit <count>', 'at most this many', wholeNumber, 100)
    .addOption(jsonOption())
    .action((address: string | undefined, options: ListOptions) =>
      withDatabase(parseAddress(address), 'read', (database) => list(database, options)),
    );

  const addChange = (name: string, description: string, which: string, change: typeof retry) =>
    jobs
      .command(name)
      .description(description)
      .argument('<name>', "the job's name", notAnAddress)
      .argument('<job>', which, notAnAddress)
      .addArgument(databaseArgument())
      .addOption(jsonOption())
      .action((name: string, job: string, address: string | undefined, options: JsonOption) =>
        withDatabase(parseAddress(address), 'write', (database) =>
          change(database, name, job, options),
        ),
      );
  addChange('retry', 'give parked jobs fresh attempts', 'a key, an id, or "all"', retry);
  addChange('cancel', 'drop a job, whatever its state', 'a key or an id', cancel);
}

async function list(
  { session }: Database,
  { name, state, limit, json }: ListOptions,
): Promise<void> {
  const found = (await listJobs(session, { name, state }, limit + 1)).map(shown);
  const jobs = found.slice(0, limit);
  const table = new Table(['NAME', 'ID', 'KEY', 'STATE', 'RUN AT', 'TRIES', 'ERROR'], true).lines(
    jobs.map((job) => [
      job.name,
      job.id,
      job.recurring ? '(recurring)' : (job.key ?? '-'),
      job.state,
      job.runAt?.toISOString() ?? '-',
      job.attempts,
      job.error?.split('\n', 1).join() ?? '',
    ]),
  );
  await (json ? printJson(jobs) : print(found.length > 0 ? table : ['No jobs.']));
  if (found.length > limit) await warn([`These are the first ${limit}. Raise --limit for more.`]);
}

function shown(row: ListedJob) {
  const { name, id, state, dueAt, runAt, attempts, error } = row;
  return {
    name,
    id,
    key: givenKeyOf(row) ?? null,
    recurring: row.key === RECURRING,
    state,
    dueAt: new Date(dueAt),
    runAt: runAt === null ? null : new Date(runAt),
    attempts,
    error: error && maskUrlPasswords(error),
  };
}

async function retry(
  database: Database,
  name: string,
  job: string,
  { json }: JsonOption,
): Promise<void> {
  const key = job === 'all' ? undefined : await keyOf(database, name, job);
  const retried = await unpark(database.session, name, key);
  if (retried === 0 && key !== undefined)
    throw new CommandError(`The job ${quote(job)} of ${quote(name)} is not parked.`);
  if (json) return printJson([{ name, retried }]);
  return print([`${name} will try ${count(retried, 'job')} again.`]);
}

async function cancel(
  database: Database,
  name: string,
  job: string,
  { json }: JsonOption,
): Promise<void> {
  const key = await keyOf(database, name, job);
  await database.log.database.atomically((session) => putJobs(session, [cancellation(name, key)]));
  if (json) return printJson([{ name, cancelled: job }]);
  return print([`The job ${job} of ${name} is cancelled.`]);
}

async function keyOf({ session }: Database, name: string, job: string): Promise<string> {
  for (const where of UUID.test(job) ? [{ key: job }, { id: job }] : [{ key: job }]) {
    const [row] = await session.select('jobs', { name, ...where }, { clip: 0 });
    if (row) return row.key;
  }
  throw new CommandError(`${quote(name)} has no job with the key or id ${quote(job)}.`);
}
