import type { Command } from 'commander';
import { quote } from '../../domain/errors.js';
import { type Node, treeOf } from '../../infra/inspection/causation.js';
import { findEvent } from '../../infra/inspection/search.js';
import { aggregateOf, timeOf } from '../../infra/inspection/text.js';
import { eventsAt } from '../../infra/log/pager.js';
import type { EventRow, Mention } from '../../infra/stores/records.js';
import { parseAddress } from '../address.js';
import { databaseArgument, type JsonOption, jsonOption, notAnAddress } from '../arguments.js';
import { type Database, withDatabase } from '../database.js';
import { CommandError } from '../errors.js';
import { print } from '../output.js';
import { eventJson } from '../stored-event.js';

/** Deeper events are not indented further, or a long chain's output would grow by its square. */
const MAX_INDENT = 20;

interface Place {
  readonly depth: number;
  readonly branch: string;
}

export function addTrace(program: Command): void {
  program
    .command('trace')
    .description('show what caused an event, and what it caused')
    .argument('<event-id>', "the event's id", notAnAddress)
    .addArgument(databaseArgument())
    .addOption(jsonOption())
    .action((id: string, address: string | undefined, options: JsonOption) =>
      withDatabase(parseAddress(address), 'read', (database) => trace(database, id, options)),
    );
}

async function trace(database: Database, id: string, { json }: JsonOption): Promise<void> {
  const end = await database.log.end();
  const event = await findEvent(database.session, id.toLowerCase(), end);
  if (!event) throw new CommandError(`The log has no event with the id ${quote(id)}.`);
  const { root, unknownCause } = await treeOf(database.session, event as Mention, end);
  if (unknownCause !== undefined && !json)
    await print([`(caused by ${unknownCause}, which is not in the log)`]);

  const places = layOut(root);
  const line = (row: EventRow): string => {
    const { depth, branch } = places.get(row.position as number) as Place;
    if (json) return eventJson(row, { depth });
    const level = depth > MAX_INDENT ? `[${depth}] ` : '';
    const mark = row.id === event.id ? '  ← this event' : '';
    const facts = [row.type, `${aggregateOf(row)} v${row.version}`, timeOf(row), row.id];
    return branch + level + facts.join('  ') + mark;
  };
  for await (const rows of eventsAt(database.session, [...places.keys()]))
    await print(rows.map(line));
}

/** Each event's place by its position, depth first. Without recursion: a chain can be long. */
function layOut(root: Node): Map<number, Place> {
  const places = new Map<number, Place>();
  const stack = [{ node: root, depth: 0, stem: '', last: true }];
  for (let next = stack.pop(); next; next = stack.pop()) {
    const { node, depth, stem, last } = next;
    places.set(node.position, { depth, branch: depth === 0 ? '' : stem + (last ? '└─ ' : '├─ ') });
    const below = depth === 0 || depth >= MAX_INDENT ? stem : stem + (last ? '   ' : '│  ');
    for (const [index, effect] of node.effects.toReversed().entries())
      stack.push({ node: effect, depth: depth + 1, stem: below, last: index === 0 });
  }
  return places;
}
