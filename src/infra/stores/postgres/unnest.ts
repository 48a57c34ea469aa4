import type { Cell, Shape } from '../app-tables.js';
import type { Statement, Statements } from '../sql/tables/statements.js';
import { isSql } from '../sql/tables/syntax.js';
import type { ColumnType } from './client.js';

type Rows = readonly (readonly Cell[])[];

const texts = new WeakMap<Shape, Map<string, string>>();
const MAX_TEXTS_PER_SHAPE = 8;

/**
 * One statement for many rows, with an array for each column. An update, a delete or a lock gives
 * back the number of each row that it hit. Nothing if their values do not fit into arrays.
 */
export function unnested(
  statements: Statements,
  shape: Shape,
  rows: Rows,
  types: readonly (ColumnType | undefined)[],
): Statement | undefined {
  const columns = [...shape.set, ...shape.match];
  const arrays: Cell[][] = [];
  /** For each column, the SQL that all rows have in place of a value, such as `now()`. */
  const constants: string[] = [];
  for (const [at, column] of columns.entries()) {
    const cells = rows.map((row) => row[at]);
    const fits = types[column]?.fitsList === true && !cells.some(Array.isArray);
    const blank = !fits && cells.every((cell) => cell === null);
    const constant = blank ? 'null' : cells.some(isSql) ? sharedSql(statements, cells) : '';
    if (constant === undefined || (!constant && !fits)) return undefined;
    constants.push(constant);
    if (!constant) arrays.push(cells);
  }
  if (arrays.length === 0) return undefined;

  let known = texts.get(shape);
  if (!known || known.size > MAX_TEXTS_PER_SHAPE)
    texts.set(shape, (known = new Map<string, string>()));
  const key = constants.join('\0');
  let text = known.get(key);
  if (text === undefined) known.set(key, (text = build(statements, shape, constants)));
  return { text, params: arrays, recurs: true };
}

function build(statements: Statements, shape: Shape, constants: readonly string[]): string {
  const { table, columns } = statements.names(shape.table);
  const arrays: string[] = [];
  const aliases: string[] = [];
  const values = [...shape.set, ...shape.match].map((column, at) => {
    if (constants[at]) return constants[at];
    // The parameter takes the type that the column really has, whatever the Drizzle schema says.
    const typed = `array(select ${columns[column] ?? ''} from ${table} where false)`;
    arrays.push(`coalesce($${arrays.length + 1}, ${typed})`);
    aliases.push(`aftercommit_${at}`);
    return `aftercommit_${at}`;
  });
  const given = `unnest(${arrays.join(', ')}) with ordinality as aftercommit_given (${aliases.join(', ')}, aftercommit_row)`;
  if (shape.kind === 'insert')
    return statements.insertFrom(shape, `select ${values.join(', ')} from ${given}`);
  const set = shape.set.map((column, at) => `${columns[column] ?? ''} = ${values[at] ?? ''}`);
  const where = `where ${statements.matching(shape, values.slice(set.length))}`;
  return {
    update: `update ${table} set ${set.join(', ')} from ${given} ${where} returning aftercommit_row`,
    delete: `delete from ${table} using ${given} ${where} returning aftercommit_row`,
    lock: `select aftercommit_row from ${table}, ${given} ${where} for no key update`,
  }[shape.kind];
}

function sharedSql({ syntax }: Statements, cells: readonly Cell[]): string | undefined {
  let shared: string | undefined;
  for (const cell of cells) {
    const query = isSql(cell) ? syntax.render(cell) : undefined;
    if (!query || query.params.length > 0 || query.sql !== (shared ??= query.sql)) return undefined;
  }
  return shared;
}
