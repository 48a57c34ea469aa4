import { isUtf8 } from 'node:buffer';
import type { IncomingReference } from '../app-tables.js';
import { text } from '../sql/record-sql.js';
import { type CatalogEntry, groupedBy } from '../sql/tables/catalog.js';
import { unquote } from '../sql/tables/syntax.js';
import type { Client } from './client.js';

// With constants for the schema and the table, the server opens that table alone.
const OWN = 'table_schema = ? and table_name = ?';
const COLUMNS = `select column_name, is_nullable, extra, column_default, generation_expression
  from information_schema.columns where ${OWN}`;
const DEFAULTS = `select column_name, extra, column_default, version()
  from information_schema.columns where ${OWN}`;
const INDEXES = `select index_name, column_name, sub_part from information_schema.statistics
  where ${OWN} and non_unique = 0 order by index_name, seq_in_index`;
const REFERENCES = `select constraint_name, column_name, referenced_table_schema, referenced_table_name,
    referenced_column_name from information_schema.key_column_usage
  where ${OWN} and referenced_table_name is not null order by constraint_name, ordinal_position`;
const RULES = `select constraint_name, delete_rule, update_rule from information_schema.referential_constraints
  where constraint_schema = ? and table_name = ?`;
const TRIGGERS = `select event_manipulation from information_schema.triggers
  where event_object_schema = ? and event_object_table = ?`;
const MAY_LIST_TRIGGERS = `privilege_type = 'TRIGGER'
  and cast(replace(grantee, '''', '') as binary) = cast(current_user() as binary)`;
/** A privilege that comes through a role is not listed here, which only errs on the safe side. */
const SHOWS_TRIGGERS = `select 1 from information_schema.tables as own
  where ${OWN} and table_type <> 'VIEW' and (
    exists (select 1 from information_schema.user_privileges where ${MAY_LIST_TRIGGERS})
    or exists (select 1 from information_schema.schema_privileges as given where ${MAY_LIST_TRIGGERS}
      and cast(own.table_schema as binary) like cast(given.table_schema as binary))
    or exists (select 1 from information_schema.table_privileges as given where ${MAY_LIST_TRIGGERS}
      and cast(given.table_schema as binary) = cast(own.table_schema as binary)
      and cast(given.table_name as binary) = cast(own.table_name as binary)))`;
const REFERRING_RULES = `select constraint_name, update_rule from information_schema.referential_constraints
  where constraint_schema = ? and referenced_table_name = ?`;
const REFERRED_COLUMNS = `select constraint_name, referenced_column_name from information_schema.key_column_usage
  where table_schema = ? and referenced_table_name = ?`;

type Ask = (sql: string) => Promise<(string | null)[][]>;

/** @param table Its name, quoted. */
export async function describe(client: Client, table: string): Promise<CatalogEntry> {
  const { ask, id } = await about(client, table);
  const references = groupedBy(await ask(REFERENCES), ([name]) => name);
  const rules = references.length > 0 ? await ask(RULES) : [];
  const columns = await ask(COLUMNS);
  const triggers = await ask(TRIGGERS);
  const hasTriggers = triggers.length > 0;
  const computation = new Map(columns.map(([name, , , , expression]) => [name, expression ?? '']));
  return {
    id,
    columns: columns.map(([name, nullable, extra, initial]) => ({
      name: String(name),
      nullable: nullable === 'YES',
      // MariaDB spells the lack of a default so.
      filled: (initial ?? 'NULL') !== 'NULL' || /auto_increment/i.test(String(extra)),
      computed: /(virtual|stored) generated/i.test(String(extra)),
    })),
    uniqueKeys: groupedBy(await ask(INDEXES), ([name]) => name).map((group) => ({
      name: String(group[0][0]),
      columns: group.map(([, column]) => column ?? null),
      // An index on a generated column is how MySQL spells a partial one.
      predicate: group
        .map(([, column]) => computation.get(column) ?? '')
        .join(' ')
        .trim(),
      // An index on a prefix takes more than equal values for the same.
      excludes: group.some(([, , prefix]) => prefix !== null),
    })),
    foreignKeys: references.map((group) => {
      const [name, , schema, target] = group[0];
      const [, onDelete, onUpdate] = rules.find((rule) => rule[0] === name) ?? [];
      return {
        name: String(name),
        columns: group.map((row) => String(row[1])),
        target: idOf(String(schema), String(target)),
        targetColumns: group.map((row) => String(row[4])),
        onDelete: String(onDelete),
        onUpdate: String(onUpdate),
      };
    }),
    hasTriggers,
    hasUpdateTriggers: triggers.some(([event]) => String(event).includes('UPDATE')),
    mayHideTriggers: !hasTriggers && (await ask(SHOWS_TRIGGERS)).length === 0,
  };
}

export async function referencesTo(client: Client, table: string): Promise<IncomingReference[]> {
  const { ask } = await about(client, table);
  const rules = new Map((await ask(REFERRING_RULES)).map(([name, rule]) => [name, rule]));
  return (rules.size > 0 ? await ask(REFERRED_COLUMNS) : []).map(([name, column]) => ({
    column: String(column).toLowerCase(),
    cascades: rules.get(name) === 'CASCADE',
  }));
}

/** How the database fills each column that an insert leaves out, by its name in lower case. */
export async function generatorsOf(
  client: Client,
  table: string,
): Promise<Map<string, { counts: boolean; initial: unknown }>> {
  const rows = await (await about(client, table)).ask(DEFAULTS);
  return new Map(
    rows.map(([name, extra, initial, version]) => [
      String(name).toLowerCase(),
      {
        counts: /auto_increment/i.test(String(extra)),
        initial: /mariadb/i.test(String(version)) ? initial : expressionOf(String(extra), initial),
      },
    ]),
  );
}

/**
 * MySQL itself lists a constant default without its quotes. An expression it lists with a backslash
 * before each quote and backslash, and with each byte of its texts as a character of its own.
 */
function expressionOf(extra: string, listed: string | null | undefined): string | undefined {
  if (!listed || !/default_generated/i.test(extra)) return undefined;
  const expression = listed.replace(/\\(['\\])/g, '$1');
  const bytes = Buffer.from(expression, 'latin1');
  return bytes.toString('latin1') === expression && isUtf8(bytes) ? bytes.toString() : expression;
}

async function about(client: Client, table: string): Promise<{ ask: Ask; id: string }> {
  const rows = async (sql: string, params: string[]): ReturnType<Ask> => {
    const [found] = await client.query(client.plainRows(sql), params);
    return (found as unknown[][]).map((row) =>
      row.map((cell) => (cell === null ? null : text(cell))),
    );
  };
  const [name = '', stated] = unquote(table).reverse();
  const schema = stated ?? String((await rows('select database()', []))[0]?.[0]);
  return { ask: (sql) => rows(sql, [schema, name]), id: idOf(schema, name) };
}

function idOf(schema: string, table: string): string {
  return `${schema}.${table}`.toLowerCase();
}
