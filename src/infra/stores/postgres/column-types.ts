import type { Client, ColumnType } from './client.js';

const COLUMN_TYPES = `with recursive chain (name, declared, type) as (
    select attname, atttypid, atttypid from pg_attribute
    where attrelid = to_regclass($1) and attnum > 0 and not attisdropped
  union all
    select name, declared, typbasetype from chain join pg_type on oid = type where typtype = 'd')
  select name, declared, type, typdelim = ',' and typtype <> 'c' and typcategory <> 'A' and typarray <> 0
  from chain join pg_type on oid = type where typtype <> 'd'`;

/**
 * By the columns' names.
 *
 * @param table Its name, quoted.
 */
export async function columnTypesOf(
  client: Client,
  table: string,
): Promise<Map<unknown, ColumnType>> {
  const { rows } = await client.query(COLUMN_TYPES, [table]);
  return new Map(
    rows.map(([name, oid, base, fits]) => [
      name,
      { oid: Number(oid), base: Number(base), fitsList: fits === 't' },
    ]),
  );
}
