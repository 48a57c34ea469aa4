import type { Column } from 'drizzle-orm';
import { type Cell, columnOf, type Shape } from '../app-tables.js';
import type { Statement, Statements } from '../sql/tables/statements.js';
import { isStoredAlike } from './values.js';

/**
 * One update, delete or lock for many rows. It tells only how many it hit in all, so each must be
 * able to hit one at most. Nothing if they need a statement each.
 */
export function manyRows(
  statements: Statements,
  shape: Shape,
  rows: readonly (readonly Cell[])[],
): Statement | undefined {
  const { kind, table, set, match, matchNull, unique } = shape;
  const matching = [...match, ...matchNull];
  // An assignment is seen by those after it, so only the version, which goes last, may also match.
  if (!unique || set.some((column) => column !== table.version && matching.includes(column)))
    return undefined;
  if (
    !set.every((column, at) =>
      fitOneCase(
        columnOf(table, column),
        rows.map((cells) => cells[at]),
      ),
    )
  )
    return undefined;
  const names = statements.names(table);
  const order = [...set.keys()].sort(
    (a, b) => Number(set[a] === table.version) - Number(set[b] === table.version),
  );
  return statements.once((bind) => {
    const finds = (cells: readonly Cell[]): string =>
      statements.matching(shape, cells.slice(set.length).map(bind));
    const assignments = order.map((at) => {
      const cases = rows.map((cells) => `when ${finds(cells)} then ${bind(cells[at])}`);
      return `${names.columns[set[at] as number] ?? ''} = case ${cases.join(' ')} end`;
    });
    const where = `where ${rows.map((cells) => `(${finds(cells)})`).join(' or ')}`;
    if (kind === 'update') return `update ${names.table} set ${assignments.join(', ')} ${where}`;
    if (kind === 'delete') return `delete from ${names.table} ${where}`;
    return `select 1 from ${names.table} ${where} for update`;
  });
}

/** A CASE converts all its values to one type, which may round some or spell them otherwise. */
function fitOneCase(column: Column, cells: readonly Cell[]): boolean {
  const given = cells.filter((cell) => cell !== null);
  return given.every((cell) => typeof cell === typeof given[0] && isStoredAlike(column, cell));
}
