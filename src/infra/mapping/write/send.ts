import { getTableName } from 'drizzle-orm';
import { describeAggregate, InvalidArgumentError, quote } from '../../../domain/errors.js';
import type { AppTables, Cell, Need, Shape, Written } from '../../stores/app-tables.js';
import type { Awaitable } from '../../support/async.js';
import { groupBy } from '../../support/group-by.js';
import type { AggregateChange } from '../change.js';
import { isInert } from '../inert.js';
import type { Step } from '../order/step.js';
import type { Schema } from '../schema.js';
import { aggregateOf, type Command, commandOf, deleteAll } from './command.js';

/** A wave's commands. All the rows that a removed aggregate has in a table go in one. */
export function commandsOf(wave: readonly Step[], tables: AppTables, schema: Schema): Command[] {
  const {
    kind,
    change: { part },
  } = wave[0] as Step;
  if (kind !== 'delete' || !part.parent || part.parent.parent)
    return wave.map((step) => commandOf(step, tables, schema));
  const owners = groupBy(wave, ({ change }) => change.aggregate);
  return [...owners].flatMap(([{ storedCounts }, steps]) => {
    const spellings = new Set(steps.map(({ change }) => change.cells[part.link]));
    return steps.length === storedCounts?.get(part) && spellings.size === 1
      ? [deleteAll(steps, schema)]
      : steps.map((step) => commandOf(step, tables, schema));
  });
}

/** The commands that can share a statement. An aggregate's inserts keep their order, which generated keys follow. */
export function batchesOf(commands: Command[], tables: AppTables): Command[][] {
  if (commands.length === 1) return [commands];
  const batches: Command[][] = [];
  const open = new Map<Shape, number>();
  /** For each batch, the aggregate that has it to itself, if one must. */
  const owners: (AggregateChange | undefined)[] = [];
  let last: { aggregate: AggregateChange; at: number } | undefined;
  for (const command of commands) {
    const aggregate = aggregateOf(command);
    const owner = tables.writesRowByRow || !isInert(command.cells) ? aggregate : undefined;
    const earliest = command.shape.kind === 'insert' && last?.aggregate === aggregate ? last.at : 0;
    let at = open.get(command.shape) ?? -1;
    if (at < earliest || owners[at] !== owner) {
      open.set(command.shape, (at = batches.push([]) - 1));
      owners.push(owner);
    }
    batches[at]?.push(command);
    last = { aggregate, at };
  }
  return batches;
}

/**
 * Writes a batch in its first aggregate's context, for Drizzle's logger and the cells that are not inert.
 *
 * @param inContext Another, for a batch of several units.
 */
export function send(
  tables: AppTables,
  batch: readonly Command[],
  need: Need,
  inContext = aggregateOf(batch[0] as Command).inContext,
): Awaitable<Written> {
  const rows = batch.map(({ cells }) => cells);
  return inContext(() => tables.write((batch[0] as Command).shape, rows, need));
}

/** Notes what a batch wrote. Gives its commands that hit too few rows: all, if the store cannot tell. */
export function missesOf(batch: readonly Command[], written: Written): Command[] {
  return batch.filter((command, at) => !noteIfHit(command, written, at));
}

/** The same for one command, whose place in its batch is `at`. */
export function noteIfHit(command: Command, { hits, returned }: Written, at: number): boolean {
  const { steps, shape, cells } = command;
  const hit = hits?.[at] ?? 0;
  if (hit > steps.length) throw ambiguous(steps[0] as Step);
  if (hit < steps.length) return false;
  note(command, shape.set, cells);
  if (shape.returning.length > 0) note(command, shape.returning, returned?.[at] ?? []);
  return true;
}

export function note({ steps }: Command, columns: readonly number[], cells: readonly Cell[]): void {
  const { change } = steps[0] as Step;
  for (let at = 0; at < columns.length; at++)
    if (cells[at] !== undefined) change.cells[columns[at] as number] = cells[at];
}

function ambiguous({ change: { part, aggregate } }: Step): InvalidArgumentError {
  const what = part.parent
    ? `the child ${quote(part.name)}`
    : `the table ${quote(getTableName(part.table))}`;
  return new InvalidArgumentError(
    `A write to ${what} of ${describeAggregate(aggregate.type, aggregate.id)} matched other rows too, so it is ` +
      `rolled back. Its ${part.parent ? '`parentId` and `key`' : '`id`'} must be unique, in columns whose collation compares exactly.`,
  );
}
