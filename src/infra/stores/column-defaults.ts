import { type Column, getTableName } from 'drizzle-orm';
import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { type AppTable, columnOf } from './app-tables.js';

/** What Drizzle computes in the program for a column that an insert leaves out. */
export function declaredDefault(column: Column): unknown {
  if (column.defaultFn) return column.defaultFn();
  return column.default === undefined ? column.onUpdateFn?.() : undefined;
}

/** @param why Follows "its id column". */
export function cannotGenerate(
  root: AppTable,
  why = 'has no generator',
  remedy = 'Give the column a generator',
): InvalidArgumentError {
  return new InvalidArgumentError(
    `nextId() has no id for ${quote(getTableName(root.table))}, because its column ` +
      `${quote(columnOf(root, root.link).name)} ${why}. ${remedy}, or make ids in the program, ` +
      "with the column's $defaultFn() or crypto.randomUUID().",
  );
}
