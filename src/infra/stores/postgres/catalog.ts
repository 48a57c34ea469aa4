import type { IncomingReference } from '../app-tables.js';
import type { CatalogEntry } from '../sql/tables/catalog.js';
import type { Client } from './client.js';

const names = (table: string, numbers: string): string => `array(
  select attname from unnest(${numbers}) with ordinality as wanted (number, place)
    left join pg_attribute on attrelid = ${table} and attnum = number order by place)`;
const rule = (code: string): string => `case ${code}
  when 'c' then 'CASCADE' when 'r' then 'RESTRICT' when 'a' then 'NO ACTION' else 'SET' end`;
const list = (select: string): string =>
  `(select coalesce(json_agg(item), '[]') from (${select}) as item)`;

/** A partition may have indexes and triggers that its table lacks. */
const FAMILY = '(select own.oid union select relid from pg_partition_tree(own.oid))';

/** A bit of `pg_trigger.tgtype`. */
const FIRES_ON_UPDATE = 16;

/** Tables go by name, which is the same for tenants that each have their own `search_path`. */
const DESCRIBE = `select json_build_object(
  'id', own.oid::regclass::text,
  'columns', ${list(`select attname as name, not attnotnull as nullable,
      atthasdef or attidentity <> '' as filled, attgenerated <> '' as computed
    from pg_attribute where attrelid = own.oid and attnum > 0 and not attisdropped`)},
  'uniqueKeys', ${list(`select relname as name,
      ${names('indrelid', '(indkey::int2[])[0:indnkeyatts - 1]')} as columns,
      pg_get_expr(indexprs, indrelid) as expressions,
      coalesce(pg_get_expr(indpred, indrelid), case when indrelid <> own.oid or not indisvalid then 'true' end) as predicate,
      indisexclusion as excludes, not indimmediate as deferrable, coalesce(condeferred, false) as deferred
    from pg_index join pg_class on pg_class.oid = indexrelid
      left join pg_constraint on conindid = indexrelid and conrelid = indrelid and contype <> 'f'
    where indrelid in ${FAMILY} and (indisunique or indisexclusion) and (indrelid = own.oid or not relispartition)`)},
  'foreignKeys', ${list(`select conname as name, ${names('conrelid', 'conkey')} as columns,
      confrelid::regclass::text as target, ${names('confrelid', 'confkey')} as "targetColumns",
      ${rule('confdeltype')} as "onDelete", ${rule('confupdtype')} as "onUpdate", condeferred as deferred
    from pg_constraint where conrelid = own.oid and contype = 'f'`)},
  'hasTriggers', exists (select from pg_trigger where tgrelid in ${FAMILY} and not tgisinternal),
  'hasUpdateTriggers', exists (select from pg_trigger
    where tgrelid in ${FAMILY} and not tgisinternal and tgtype & ${FIRES_ON_UPDATE} <> 0),
  'mayHideTriggers', exists (select from pg_class
    where oid = own.oid and (relkind in ('v', 'f') or relkind = 'r' and relhassubclass)),
  'hasRules', exists (select from pg_rewrite where ev_class = own.oid and rulename <> '_RETURN')
)::text from (select to_regclass($1)::oid as oid) as own`;

const REFERENCES_TO = `select ${list(`select attname as "column", confupdtype = 'c' as cascades
  from pg_constraint join pg_attribute on attrelid = confrelid and attnum = any(confkey)
  where contype = 'f' and confrelid = to_regclass($1)`)}::text`;

const GENERATOR = `select case when attidentity = '' then pg_get_expr(adbin, adrelid)
    else format('nextval(%L)', pg_get_serial_sequence($1, $2)) end
  from pg_attribute left join pg_attrdef on adrelid = attrelid and adnum = attnum
  where attrelid = $1::text::regclass and attname = $2::text`;

/** @param table Its name, quoted. */
export async function describe(client: Client, table: string): Promise<CatalogEntry> {
  const { rows } = await client.query(DESCRIBE, [table]);
  return JSON.parse(String(rows[0]?.[0])) as CatalogEntry;
}

export async function referencesTo(client: Client, table: string): Promise<IncomingReference[]> {
  const { rows } = await client.query(REFERENCES_TO, [table]);
  return JSON.parse(String(rows[0]?.[0])) as IncomingReference[];
}

/** The SQL that fills a column which an insert leaves out. */
export async function generatorOf(client: Client, table: string, column: string): Promise<unknown> {
  return (await client.query(GENERATOR, [table, column])).rows[0]?.[0];
}
