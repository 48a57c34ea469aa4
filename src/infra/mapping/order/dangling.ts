import { getTableName } from 'drizzle-orm';
import { describeAggregate, quote } from '../../../domain/errors.js';
import { ForeignKeyViolationError } from '../../support/errors.js';
import type { AggregateChange, RowChange } from '../change.js';
import { shownRows } from '../compare/shown-rows.js';
import type { Part } from '../layout.js';
import type { Row } from '../row.js';
import type { Reference, Schema } from '../schema.js';
import { referenceAfter, referenceBefore } from './dependencies.js';

/** Refuses a delete that the database would pass on, in silence, to a row that the aggregate still has. */
export function assertNothingDangles(changes: readonly RowChange[], schema: Schema): void {
  const deletes = changes.filter(({ aggregate, after }) => !after && !aggregate.removed);
  if (deletes.length === 0) return;
  const changeOf = new Map(changes.map((change) => [change.after, change]));

  for (const reference of schema.references) {
    const { key, from, to, toColumns } = reference;
    // A row never outlives its own parent.
    if (
      key.onDelete === 'refuse' ||
      (to === from.parent && key.columns.join() === String(from.link))
    )
      continue;
    const gone = new Map<AggregateChange, Set<string | undefined>>();
    for (const { aggregate, before } of deletes.filter(({ part }) => part === to))
      gone.set(
        aggregate,
        (gone.get(aggregate) ?? new Set()).add(referenceBefore(before, toColumns)),
      );
    const made = new Set(
      changes.filter(({ part }) => part === to).map((each) => referenceAfter(each, toColumns)),
    );

    for (const [aggregate, values] of gone) {
      for (const row of rowsOf(from, aggregate.after)) {
        const change = changeOf.get(row);
        const old = referenceBefore(change ? change.before : row, key.columns);
        const value = change ? referenceAfter(change, key.columns) : old;
        if (value === undefined || !values.has(value)) continue;
        // Where nothing replaces the target, SET NULL does what the schema asks for.
        if (made.has(value) ? value === old : key.onDelete === 'cascade')
          throw dangling(aggregate, reference);
      }
    }
  }
}

function rowsOf(part: Part, root: Row | undefined): Row[] {
  const { parent } = part;
  if (!parent) return root?.part === part ? [root] : [];
  return rowsOf(parent, root).flatMap((row) => shownRows(row, parent.children.indexOf(part)));
}

function dangling({ type, id }: AggregateChange, { key, from, to }: Reference): Error {
  return new ForeignKeyViolationError(
    `${describeAggregate(type, id)} drops a row of ${quote(getTableName(to.table))} that one of its rows of ` +
      `${quote(getTableName(from.table))} still refers to, and the foreign key ${quote(key.name)} would ` +
      'delete or change that row too. Remove it from the aggregate, or let it refer to another.',
  );
}
