import { columnOf, type Shape } from '../app-tables.js';
import type { Statement } from '../sql/tables/statements.js';
import type { Names } from '../sql/tables/syntax.js';

/** A value that no longer fits a parameter of such a type is refused, never rounded. */
const EXACT = /^(?:text|varchar|uuid|boolean|integer|smallint|bigint|\w*serial)\b/;

/** A guard fails by casting a text that starts like this to a boolean. */
export const MISSED = 'aftercommit: not one row';

/**
 * A prepared statement keeps its parameters' types, and would go on rounding values to a column's
 * old type. With a NULL of each such column's type in its result, the server refuses it instead.
 */
export function withTypesInResult(text: string, shape: Shape, names: Names): string {
  const guards = typeGuards(shape, names);
  if (guards.length === 0 || shape.kind === 'lock') return text;
  const returns = shape.returning.length > 0 || text.endsWith('returning aftercommit_row');
  return `${text}${returns ? ',' : ' returning'} ${guards.join(', ')}`;
}

/** The same, and it raises an error unless it hits exactly one row. It gives no rows. */
export function failingUnlessOneRow(text: string, shape: Shape, names: Names): string {
  const write = shape.kind === 'lock' ? text : `${text} returning 1`;
  return guarded(write, `'${MISSED}, but ' || nullif(count(*), 1)`, shape, names);
}

/** For a statement of many rows, each of which must hit exactly one. One more parameter says how many. */
export function failingUnlessOneRowEach(
  { text, params }: Statement,
  shape: Shape,
  names: Names,
): string {
  const inserts = shape.kind === 'insert';
  const wanted = `$${params.length + 1}::bigint`;
  // One that hits two rows must not make up for one that hits none.
  const some = inserts ? '' : ` or count(distinct aftercommit_row) <> ${wanted}`;
  const complaint = `case when count(*) <> ${wanted}${some} then '${MISSED} each, but ' || count(*) end`;
  return guarded(inserts ? `${text} returning 1` : text, complaint, shape, names);
}

/** @param complaint SQL over the rows that `write` gives: a text that is no boolean, or NULL if all is well. */
function guarded(write: string, complaint: string, shape: Shape, names: Names): string {
  return `with aftercommit_hit as (${write})
    select ${typeGuards(shape, names).join(', ')} from aftercommit_hit
    having (${complaint})::boolean`;
}

function typeGuards({ table, set, match }: Shape, names: Names): string[] {
  return [...set, ...match]
    .filter((column) => !EXACT.test(columnOf(table, column).getSQLType()))
    .map((column) => `(select ${names.columns[column] ?? ''} from ${names.table} where false)`);
}
