import { getTableName } from 'drizzle-orm';
import { describeAggregate, quote } from '../../../domain/errors.js';
import { ForeignKeyViolationError } from '../../support/errors.js';
import type { AggregateChange, RowChange } from '../change.js';
import { shownRows } from '../compare/shown-rows.js';
import type { Part } from '../layout.js';
import type { Row } from '../row.js';
import type { Reference, Schema } from '../schema.js';
import { referenceAfter, referenceBefore } from './dependencies.js';

/** Refuses a delete or a new key that the database would pass on, in silence, to a row that stays as it is. */
export function assertNothingDangles(changes: readonly RowChange[], schema: Schema): void {
  const changeOf = new Map(changes.map((change) => [change.after, change]));

  for (const reference of schema.references) {
    const { key, from, to, toColumns } = reference;
    // A row never outlives its own parent.
    if (to === from.parent && key.columns.join() === String(from.link)) continue;
    const made = new Set<string | undefined>();
    /** For each value that loses its target, whether the rows that keep it would be deleted. */
    const gone = new Map<AggregateChange, Map<string, boolean>>();
    for (const change of changes) {
      if (change.part !== to) continue;
      const { aggregate, before, after } = change;
      const [old, value] = [referenceBefore(before, toColumns), referenceAfter(change, toColumns)];
      const action = after ? key.onUpdate : key.onDelete;
      made.add(value);
      if (old === undefined || old === value || action === 'refuse' || aggregate.removed) continue;
      const values = gone.get(aggregate) ?? new Map<string, boolean>();
      gone.set(aggregate, values.set(old, !after && action === 'cascade'));
    }

    for (const [aggregate, values] of gone) {
      for (const row of rowsOf(from, aggregate.after)) {
        const change = changeOf.get(row);
        const old = referenceBefore(change ? change.before : row, key.columns);
        const value = change ? referenceAfter(change, key.columns) : old;
        if (value === undefined || !values.has(value)) continue;
        // Where nothing replaces the target, a row that is only changed gets what the schema asks for.
        if (made.has(value) ? value === old : values.get(value))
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
    `${describeAggregate(type, id)} drops or renames a row of ${quote(getTableName(to.table))} that one of its rows of ` +
      `${quote(getTableName(from.table))} still refers to, and the foreign key ${quote(key.name)} would ` +
      'delete or change that row too. Remove it from the aggregate, or let it refer to another.',
  );
}
