import type { Command } from 'commander';
import { quote } from '../../domain/errors.js';
import { aggregateOf, count } from '../../infra/inspection/text.js';
import { parseAddress } from '../address.js';
import {
  databaseArgument,
  type JsonOption,
  jsonOption,
  notAnAddress,
  repeatable,
} from '../arguments.js';
import { type Database, withDatabase } from '../database.js';
import { CommandError } from '../errors.js';
import { print, printJson } from '../output.js';
import { statusesOf } from '../statuses.js';
import { Table } from '../table.js';

interface ListOptions extends JsonOption {
  readonly subscription?: readonly string[];
}

export function addParked(program: Command): void {
  const parked = program.command('parked').description('list, retry or skip parked events');
  parked
    .command('list', { isDefault: true })
    .description('list the events that subscriptions have given up on')
    .addArgument(databaseArgument())
    .option('--subscription <name>', 'look at this one only (repeatable)', repeatable)
    .addOption(jsonOption())
    .action((address: string | undefined, options: ListOptions) =>
      withDatabase(parseAddress(address), 'read', (database) => list(database, options)),
    );

  const addChange = (name: string, description: string, which: string, change: typeof retry) =>
    parked
      .command(name)
      .description(description)
      .argument('<subscription>', "the subscription's name", notAnAddress)
      .argument('<event-id>', which, notAnAddress)
      .addArgument(databaseArgument())
      .addOption(jsonOption())
      .action((name: string, eventId: string, address: string | undefined, options: JsonOption) =>
        withDatabase(parseAddress(address), 'write', (database) =>
          change(database, name, eventId, options),
        ),
      );
  addChange('retry', 'give parked events fresh attempts', 'a parked event, or "all"', retry);
  addChange('skip', 'drop a parked event and let those behind it flow', 'a parked event', skip);
}

async function list(database: Database, options: ListOptions): Promise<void> {
  const events = (await statusesOf(database, options.subscription)).flatMap(({ name, parked }) =>
    parked.map((event) => ({ subscription: name, ...event })),
  );
  if (options.json) return printJson(events);
  if (events.length === 0) return print(['No event is parked.']);
  const headings = ['SUBSCRIPTION', 'EVENT', 'TYPE', 'AGGREGATE', 'VERSION', 'TRIES', 'ERROR'];
  return print(
    new Table(headings, true).lines(
      events.map((event) => [
        event.subscription,
        event.eventId,
        event.type,
        aggregateOf(event),
        event.version,
        event.attempts,
        event.error.split('\n', 1).join(),
      ]),
    ),
  );
}

async function retry(
  { subscriptions }: Database,
  name: string,
  eventId: string,
  { json }: JsonOption,
): Promise<void> {
  const all = eventId === 'all';
  const retried = await subscriptions.retryParked(name, all ? undefined : eventId);
  if (retried === 0 && !all) {
    throw new CommandError(
      `Subscription ${quote(name)} has no parked event with the id ${quote(eventId)}.`,
    );
  }
  if (json) return printJson([{ subscription: name, retried }]);
  return print([`${name} will try ${count(retried, 'event')} again.`]);
}

async function skip(
  { subscriptions }: Database,
  name: string,
  eventId: string,
  { json }: JsonOption,
): Promise<void> {
  await subscriptions.skipParked(name, eventId);
  if (json) return printJson([{ subscription: name, skipped: eventId }]);
  return print([`${name} will not get event ${eventId}.`]);
}
