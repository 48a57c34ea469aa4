import { AggregateRoot, defineMapping, UniqueViolationError } from 'aftercommit';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { beforeEach, expect, test } from 'vitest';
import { mysqlTable, pgTable, sqliteTable } from '../support/drizzle.js';
import { type Harness, onStores } from '../support/harness.js';

const bytes = { dataType: () => 'blob' };
const stamp = () => new Date(7000);
const sqlite = {
  files: sqliteTable('files', {
    name: lite.text().primaryKey(),
    version: lite.integer().notNull(),
    at: lite.integer({ mode: 'timestamp_ms' }),
    info: lite.text({ mode: 'json' }).$type<{ list: number[] }>(),
    shared: lite.integer({ mode: 'boolean' }).notNull().default(false),
    size: lite.blob({ mode: 'bigint' }),
    body: lite.blob({ mode: 'buffer' }),
    touched: lite.integer({ mode: 'timestamp_ms' }).$onUpdate(stamp),
  }),
  parts: sqliteTable('parts', {
    id: lite.integer().primaryKey(),
    file: lite.text().notNull(),
    at: lite.integer({ mode: 'timestamp_ms' }).notNull(),
  }),
};
const postgres = {
  files: pgTable('files', {
    name: pg.varchar({ length: 8 }).primaryKey(),
    version: pg.bigint({ mode: 'bigint' }).notNull(),
    at: pg.timestamp({ withTimezone: true }),
    info: pg.jsonb(),
    shared: pg.boolean().notNull().default(false),
    size: pg.bigint({ mode: 'bigint' }),
    body: pg.customType(bytes)(),
    touched: pg.timestamp().$onUpdate(stamp),
  }),
  parts: pgTable('parts', {
    id: pg.serial().primaryKey(),
    file: pg.text().notNull(),
    at: pg.timestamp().notNull(),
  }),
};
/** MariaDB gives JSON as text. */
const json = my.customType({
  dataType: () => 'json',
  toDriver: (value) => JSON.stringify(value),
  fromDriver: (value) => (typeof value === 'string' ? (JSON.parse(value) as unknown) : value),
});
const mysql = {
  files: mysqlTable('files', {
    name: my.varchar({ length: 8 }).primaryKey(),
    version: my.bigint({ mode: 'bigint' }).notNull(),
    at: my.datetime({ fsp: 3 }),
    info: json(),
    shared: my.boolean().notNull().default(false),
    size: my.bigint({ mode: 'bigint' }),
    body: my.customType(bytes)(),
    touched: my.datetime({ fsp: 3 }).$onUpdate(stamp),
  }),
  parts: mysqlTable('parts', {
    id: my.int().autoincrement().primaryKey(),
    file: my.varchar({ length: 8 }).notNull(),
    at: my.datetime({ fsp: 3 }).notNull(),
  }),
};

/** For each database: its tables, its SQL types, and its clauses for exact and for loose text. */
const DIALECTS = {
  sqlite: {
    tables: sqlite,
    types: { time: 'integer', json: 'text', big: 'blob', blob: 'blob', serial: 'integer' },
    exact: '',
    loose: 'collate nocase',
  },
  postgres: {
    tables: postgres as unknown as typeof sqlite,
    types: { time: 'timestamp', json: 'jsonb', big: 'bigint', blob: 'bytea', serial: 'serial' },
    exact: '',
    loose: 'collate loose',
    setUp: `create collation if not exists loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`,
  },
  mysql: {
    tables: mysql as unknown as typeof sqlite,
    types: {
      time: 'datetime(3)',
      json: 'json',
      big: 'bigint',
      blob: 'blob',
      serial: 'integer auto_increment',
    },
    exact: 'character set utf8mb4 collate utf8mb4_bin',
    loose: 'character set utf8mb4 collate utf8mb4_general_ci',
  },
};

type Fields = Omit<typeof sqlite.files.$inferInsert, 'name' | 'version'>;

/** Its parts are plain values: it never learns the keys that the database gives them. */
class File extends AggregateRoot {
  static readonly type = 'file';
  constructor(
    id: string,
    public fields: Fields = {},
    public parts: Date[] = [],
  ) {
    super(id);
  }
}

const dialectOf = ({ kind }: Harness) => DIALECTS[kind === 'memory' ? 'sqlite' : kind];

async function createTables(harness: Harness, root: 'exact' | 'loose', child = root) {
  if (!harness.can.sql) return;
  const dialect = dialectOf(harness);
  const { time, json, big, blob, serial } = dialect.types;
  for (const statement of [
    ...('setUp' in dialect ? [dialect.setUp] : []),
    'drop table if exists parts',
    'drop table if exists files',
    `create table files (name varchar(8) ${dialect[root]} primary key, version bigint not null,
       at ${time.replace('timestamp', 'timestamptz')}, info ${json}, shared boolean not null default false,
       size ${big}, body ${blob}, touched ${time})`,
    `create table parts (id ${serial} primary key, file varchar(8) ${dialect[child]} not null, at ${time} not null)`,
  ])
    await harness.database.query(statement);
}

function open(harness: Harness) {
  const { uow } = harness.open();
  const { tables } = dialectOf(harness);
  const mapping = defineMapping({
    table: tables.files,
    id: 'name',
    version: 'version',
    children: { parts: { table: tables.parts, parentId: 'file', orderBy: ['at'] } },
    toRows: (file: File) => ({ root: file.fields, parts: file.parts.map((at) => ({ at })) }),
    fromRows: ({ root: { name, at, info, shared, size, body, touched }, parts }) =>
      new File(
        name,
        { at, info, shared, size, body, touched },
        parts.map((part) => part.at),
      ),
  });
  const files = uow.repository(File, { mapping });
  return {
    uow,
    files,
    create: (...args: ConstructorParameters<typeof File>) =>
      uow.run(() => files.add(new File(...args))),
    edit: (id: string, change: (file: File) => unknown) =>
      uow.run(async () => change(await files.get(id))),
  };
}

onStores({}, (harness) => {
  beforeEach(() => createTables(harness, 'exact'));
  const fields = () => ({
    at: new Date('2026-03-29T01:30:00.123Z'),
    info: { list: [1] },
    shared: true,
    size: 2n ** 62n + 1n,
    body: Buffer.from([0, 255]),
    touched: new Date(1000),
  });

  test('dates, JSON, booleans, bigints and blobs come back, and are no change', async () => {
    const { create, edit, files } = open(harness);
    await create('a', fields());
    await edit('a', (file) => (file.fields = fields()));
    const file = await files.get('a');
    expect([file.version, file.fields]).toEqual([1, fields()]);
  });

  test('a value that is mutated in place is a change', async () => {
    const { create, edit, files } = open(harness);
    await create('a', fields());
    const expected: Fields = { ...fields(), touched: stamp() };
    const changes: ((fields: Fields) => unknown)[] = [
      ({ at }) => at!.setUTCMilliseconds(124),
      ({ info }) => info!.list.push(2),
      ({ body }) => (body![0] = 1),
      (all) => all.size!++,
      (all) => (all.shared = false),
      (all) => (all.info = null),
    ];
    for (const [index, change] of changes.entries()) {
      await edit('a', (file) => change(file.fields));
      change(expected);
      const file = await files.get('a');
      expect([file.version, file.fields]).toEqual([index + 2, expected]);
    }
  });

  test('undefined takes the default in a new row, and becomes NULL in a stored one', async () => {
    const { create, edit, files } = open(harness);
    await create('a', { size: 1n });
    await edit('a', (file) => (file.fields.size = undefined));
    expect((await files.get('a')).fields).toMatchObject({ shared: false, size: null, at: null });
  });

  test('children whose generated keys the aggregate never holds stay equal to it', async () => {
    const { uow, create, edit, files } = open(harness);
    const [one, two, three] = [new Date(1), new Date(2), new Date(3)];
    await create('a', {}, [two, one, two]);
    await create('b', {}, [two]);
    await edit('a', () => undefined);
    expect(await files.get('a')).toMatchObject({ version: 1, parts: [one, two, two] });
    await edit('a', async (file) => {
      file.parts = [two, three];
      await uow.flush();
      file.parts.shift();
    });
    expect([(await files.get('a')).parts, (await files.get('b')).parts]).toEqual([[three], [two]]);
  });

  test('text ids compare exactly', async () => {
    const { create, files } = open(harness);
    const ids = ['e', 'E', 'é', '😀', '😁'];
    for (const [index, id] of ids.entries()) await create(id, {}, [new Date(index)]);
    for (const [index, id] of ids.entries())
      expect((await files.get(id)).parts).toEqual([new Date(index)]);
    expect(await files.find('e ')).toBeUndefined();
  });

  test('an id that its column would trim is stored exactly or not at all', async () => {
    const { create, files } = open(harness);
    const id = '12345678 ';
    const outcome = await create(id).then(
      async () => (await files.get(id)).id,
      (error: unknown) => (error as Error).name,
    );
    expect([id, 'InvalidArgumentError']).toContain(outcome);
    expect(await files.find(id.trim())).toBeUndefined();
  });
});

onStores({ sql: true }, (harness) => {
  test('an id column that ignores case never gives one aggregate for another', async () => {
    await createTables(harness, 'loose');
    const { uow, create, files } = open(harness);
    await create('e');
    for (const id of ['E', 'é', 'e '])
      expect(await uow.run(() => files.find(id, { lock: true }))).toBeUndefined();
    await expect(create('E')).rejects.toThrow(UniqueViolationError);
    await expect(create('E')).rejects.toThrow(/takes it for "e"/);
  });

  test("a child column that ignores case never loses another aggregate's rows", async () => {
    await createTables(harness, 'exact', 'loose');
    const { create, edit, files } = open(harness);
    await create('e', {}, [new Date(1)]);
    await create('E', {}, [new Date(2)]);
    expect((await files.get('e')).parts).toEqual([new Date(1)]);
    await expect(edit('e', (file) => files.remove(file))).rejects.toThrow(/matched other rows/);
    await edit('e', (file) => file.parts.pop());
    await edit('e', (file) => files.remove(file));
    expect((await files.get('E')).parts).toEqual([new Date(2)]);
  });

  test('a child that spells its parent differently is kept, where the database allows that', async () => {
    await createTables(harness, 'loose');
    const { create, files } = open(harness);
    await create('e', {}, [new Date(1)]);
    await harness.database.query("update parts set file = 'E'");
    expect((await files.get('e')).parts).toEqual([new Date(1)]);
  });
});
