// All that reaches past Drizzle's public surface, on 0.45 and on 1.0.
import * as orm from 'drizzle-orm';
import type { CellCodec } from '../app-tables.js';
import { isSql, type Syntax } from './tables/syntax.js';

export const IS_DRIZZLE_1 = 'defineRelations' in orm;

type Work = (tx: never) => Promise<unknown>;

type Mapper = (rows: unknown[][]) => unknown;

/** What a statement selects. An expression has a `column` if it is decoded as that one. */
interface Field {
  readonly field: unknown;
  readonly column?: orm.Column;
}

interface Internals {
  readonly dialect: {
    sqlToQuery: Syntax['render'];
    /** From 1.0 on, most conversions are the driver's and not the column's. */
    readonly codecs?: {
      readonly codecs: Record<string, object>;
      apply(column: orm.Column, step: string, value: unknown): unknown;
    };
    readonly mapperGenerators?: {
      rows: (fields: Field[], ...rest: unknown[]) => Mapper;
      relationalRows: (config: { selection: Field[] }) => Mapper;
    };
  };
  readonly session: {
    prepareQuery: (this: unknown, ...args: unknown[]) => { readonly runtime?: object };
    readonly rawTextTypeCast?: unknown;
    objects?: (query: unknown) => Promise<unknown>;
  };
  readonly _: { readonly schema?: object; readonly relations?: object };
  transaction: (work: Work, config?: unknown) => Promise<unknown>;
}

/** How `db` spells SQL, and converts values for its driver and back. */
export function conventionsOf(db: object): Pick<Syntax, 'render' | keyof CellCodec> {
  const { dialect } = db as Internals;
  const { codecs } = dialect;
  return {
    render: (query) => dialect.sqlToQuery(query),
    encode(column, value) {
      if (value === null || isSql(value)) return value;
      const cell = column.mapToDriverValue(value);
      return !codecs || cell === null || isSql(cell)
        ? cell
        : codecs.apply(column, 'normalizeParam', cell);
    },
    decode: (column, cell) =>
      cell === null
        ? null
        : column.mapFromDriverValue(codecs ? codecs.apply(column, 'normalize', cell) : cell),
  };
}

/** The `typeCast` with which Drizzle 1.0 reads from mysql2. */
export function typeCastOf(db: object): never {
  return (db as Internals).session.rawTextTypeCast as never;
}

/** For `drizzle()` of 1.0: the codecs of `db`, with other ways to read these types. */
export function codecsWith(db: object, normalizers: Record<string, unknown>): object {
  const codecs = { ...(db as Internals).dialect.codecs?.codecs };
  for (const [type, normalize] of Object.entries(normalizers))
    codecs[type] = { ...codecs[type], normalize };
  return codecs;
}

/**
 * On SQLite, Drizzle 1.0 reads every integer as a bigint, for its columns to convert. Nothing converts
 * that of an expression, such as `count(*)`. There `uow.db` gives a number, if that is exact.
 */
export function withNumbersFromExpressions(db: object): void {
  const generators = (db as Internals).dialect.mapperGenerators;
  if (!generators) return;
  const { rows, relationalRows } = generators;
  generators.rows = (fields, ...rest) => narrowing(fields, rows(fields, ...rest));
  generators.relationalRows = (config) => narrowing(config.selection, relationalRows(config));
}

function narrowing(fields: readonly Field[], mapper: Mapper): Mapper {
  const places = fields.flatMap(({ field, column }, at) =>
    orm.is(column ?? field, orm.Column) ? [] : [at],
  );
  if (places.length === 0) return mapper;
  return (rows) => {
    for (const row of rows) {
      for (const at of places)
        if (typeof row[at] === 'bigint' && Number.isSafeInteger(Number(row[at])))
          row[at] = Number(row[at]);
    }
    return mapper(rows);
  };
}

/** Whether Drizzle 1.0 tells the driver that the column's values are JSON, whatever its real type. */
export function isSentAsJson(column: orm.Column): boolean {
  const { codec } = column as { codec?: string };
  return codec === 'json' || codec === 'jsonb';
}

/** What the constructor of a transaction object takes, to be like `db` on another client. */
export function partsOf(
  db: object,
  client: object,
): [dialect: never, session: never, schema: never] {
  const { dialect, session, _: tables } = db as Internals;
  const onClient = Object.assign(Object.create(session) as object, { client });
  const relational = IS_DRIZZLE_1 ? tables.relations : tables.schema && tables;
  return [dialect as never, onClient as never, relational as never];
}

/**
 * Gives Drizzle's migrators a transaction of their own. Most take it from the session. Those of 1.0
 * for servers call `db.transaction`, straight after a read of their journal that nothing else makes.
 */
export function withMigratorTransaction<Db extends object>(
  db: Db,
  transaction: (work: Work) => Promise<unknown>,
): Db {
  const internals = db as unknown as Internals;
  const { session, transaction: ordinary } = internals;
  const objects = Object.assign(session, { transaction }).objects?.bind(session);
  if (!objects) return db;
  session.objects = (query) => {
    const then = async (next: (rows: unknown) => unknown, fail?: () => unknown): Promise<unknown> =>
      objects(query).then((rows) => {
        internals.transaction = transaction;
        try {
          return next(rows);
        } finally {
          internals.transaction = ordinary;
        }
      }, fail);
    return { then } as Promise<unknown>;
  };
  return db;
}

/**
 * Stops Drizzle from wrapping errors in `DrizzleQueryError`, which would hide the library's errors
 * and, on 0.45, put the statement's parameters in the message.
 */
export function withoutErrorWrapping(db: object, adapt?: (prepared: never) => void): void {
  const { session } = db as Internals;
  const { prepareQuery } = session;
  let runtime: PropertyDescriptor | undefined;
  session.prepareQuery = function (...args) {
    const prepared = prepareQuery.apply(this, args);
    if (IS_DRIZZLE_1) {
      runtime ??= { value: { ...prepared.runtime, queryError: causeAlone } };
      Object.defineProperty(prepared, 'runtime', runtime);
    } else {
      Object.assign(prepared, { queryWithCache: runUnwrapped });
    }
    adapt?.(prepared as never);
    return prepared;
  };
}

function causeAlone(_sql: string, _params: unknown, cause: unknown): unknown {
  return cause;
}

function runUnwrapped(_sql: string, _params: unknown, query: () => unknown): unknown {
  return query();
}
