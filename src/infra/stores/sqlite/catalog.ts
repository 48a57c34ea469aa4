import type { IncomingReference } from '../app-tables.js';
import {
  type CatalogEntry,
  type CatalogKey,
  type CatalogReference,
  groupedBy,
} from '../sql/tables/catalog.js';
import type { Connection } from './connection.js';
import { GRAMMAR } from './grammar.js';

const COLUMNS = 'select name, "notnull", pk, hidden, dflt_value from pragma_table_xinfo(?)';
const INDEXES = `select list.name, info.name, definition.sql, list.partial
  from pragma_index_list(?) as list join pragma_index_info(list.name) as info
    left join sqlite_master as definition on definition.type = 'index' and definition.name = list.name
  where list."unique" order by list.name, info.seqno`;
/** A foreign key that names no columns refers to the primary key. */
const TARGET = `coalesce("to", (select name from pragma_table_info(link."table") where pk = link.seq + 1))`;
const REFERENCES = `select id, "table", "from", ${TARGET}, on_delete, on_update
  from pragma_foreign_key_list(?) as link order by id, seq`;
const DEFINITIONS = `select type, sql from sqlite_master where tbl_name = ? collate nocase
  union all select type, sql from sqlite_temp_master where tbl_name = ? collate nocase`;
const REFERENCES_TO = `select ${TARGET}, on_update
  from sqlite_master as other, pragma_foreign_key_list(other.name) as link
  where other.type = 'table' and link."table" = ? collate nocase`;

type Rows<Row extends unknown[]> = Row[];
type ColumnRow = [name: string, notNull: unknown, pk: unknown, hidden: unknown, initial: unknown];

export function describe(connection: Connection, table: string): CatalogEntry {
  const columns = columnsOf(connection, table);
  const definitions = definitionsOf(connection, table);
  const primary = columns.filter(([, , pk]) => Number(pk) > 0).map(([name]) => name);
  return {
    id: table.toLowerCase(),
    columns: columns.map(([name, notNull, pk, hidden, initial]) => ({
      name,
      nullable: !Number(notNull) && !Number(pk),
      filled: initial !== null || Number(pk) > 0,
      computed: Number(hidden) > 1,
    })),
    // A row id is unique without an index.
    uniqueKeys: [
      ...(primary.length > 0 ? [{ name: 'PRIMARY KEY', columns: primary }] : []),
      ...uniqueIndexes(connection, table),
    ],
    foreignKeys: references(connection, table, definitions.get('table') ?? ''),
    hasTriggers: definitions.has('trigger'),
    hasUpdateTriggers: hasUpdateTriggers(connection, table),
  };
}

export function referencesTo(connection: Connection, table: string): IncomingReference[] {
  const rows = connection.prepareRaw(REFERENCES_TO).all(table) as Rows<[string | null, string]>;
  return rows.map(([column, rule]) => ({
    column: column?.toLowerCase() ?? '',
    cascades: rule === 'CASCADE',
  }));
}

/** How the database fills a column that an insert leaves out. */
export function generatorOf(
  connection: Connection,
  table: string,
  column: string,
): { rowId: 'reusable' | 'autoincrement' | undefined; initial: unknown } {
  const columns = columnsOf(connection, table);
  const own = columns.find(([name]) => name.toLowerCase() === column.toLowerCase());
  const indexed = connection
    .prepareRaw("select 1 from pragma_index_list(?) where origin = 'pk'")
    .all(table);
  if (Number(own?.[2]) !== 1 || indexed.length > 0) return { rowId: undefined, initial: own?.[4] };
  const words = GRAMMAR.blank(definitionsOf(connection, table).get('table') ?? '');
  return { rowId: /\bautoincrement\b/i.test(words) ? 'autoincrement' : 'reusable', initial: null };
}

function columnsOf(connection: Connection, table: string): Rows<ColumnRow> {
  return connection.prepareRaw(COLUMNS).all(table) as Rows<ColumnRow>;
}

function definitionsOf(connection: Connection, table: string): Map<string, string> {
  return new Map(connection.prepareRaw(DEFINITIONS).all(table, table) as Rows<[string, string]>);
}

/** A trigger's text names its event before the first ON. */
function hasUpdateTriggers(connection: Connection, table: string): boolean {
  const rows = connection.prepareRaw(DEFINITIONS).all(table, table) as Rows<[string, string]>;
  const heads = rows.flatMap(([type, sql]) =>
    type === 'trigger' ? GRAMMAR.blank(sql).split(/\bon\b/i, 1) : [],
  );
  return heads.some((head) => /\bupdate\b/i.test(head));
}

function uniqueIndexes(connection: Connection, table: string): CatalogKey[] {
  type Row = [name: string, column: string | null, definition: string | null, partial: unknown];
  const rows = connection.prepareRaw(INDEXES).all(table) as Rows<Row>;
  return groupedBy(rows, ([name]) => name).map((group) => {
    const [name, , definition, partial] = group[0];
    const columns = group.map(([, column]) => column);
    const [keys = '', ...rest] = (definition ?? '').replace(/^[^(]*/, '').split(/\bwhere\b/i);
    return {
      name,
      columns,
      expressions: columns.includes(null) ? keys : null,
      predicate: Number(partial) ? rest.join(' ') : null,
    };
  });
}

function references(connection: Connection, table: string, definition: string): CatalogReference[] {
  type Row = [id: unknown, target: string, from: string, to: string | null, string, string];
  const rows = connection.prepareRaw(REFERENCES).all(table) as Rows<Row>;
  // Only the table's text says which are deferred. The pragma lists them last one first.
  const clauses = GRAMMAR.blank(definition)
    .split(/\breferences\b/i)
    .slice(1)
    .reverse();
  return groupedBy(rows, ([id]) => Number(id)).map((group) => {
    const [id, target, , , onDelete, onUpdate] = group[0];
    const columns = group.map(([, , from]) => from);
    return {
      // SQLite keeps no names for them.
      name: `${table} (${columns.join(', ')}) references ${target}`,
      columns,
      target: target.toLowerCase(),
      targetColumns: group.map(([, , , to]) => to ?? ''),
      onDelete,
      onUpdate,
      deferred: /(?<!not\s+)deferrable\s+initially\s+deferred/i.test(clauses[Number(id)] ?? ''),
    };
  });
}
