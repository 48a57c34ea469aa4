import {
  CheckViolationError,
  createUnitOfWork,
  DatabaseError,
  ForeignKeyViolationError,
  InvalidArgumentError,
  NotNullViolationError,
  ReadOnlyError,
  UniqueViolationError,
} from 'aftercommit';
import { eq, relations, sql, TransactionRollbackError } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import { migrate as migrateMysql } from 'drizzle-orm/mysql2/migrator';
import { migrate as migratePostgres } from 'drizzle-orm/node-postgres/migrator';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { migrate as migrateSqlite } from 'drizzle-orm/sqlite-proxy/migrator';
import { expect, test } from 'vitest';
import type { SqlKind } from '../../support/databases.js';
import {
  defineRelations,
  mysqlTable,
  pgTable,
  SNAKE_CASE,
  sqliteTable,
} from '../../support/drizzle.js';
import { onStores } from '../../support/harness.js';
import { rejection } from '../../support/latch.js';
import { migrationsOf } from '../../support/migration-folder.js';
import { type Db, openStore, OTHER_DRIVERS } from '../../support/open-store.js';
import { execute } from '../../support/store-kinds.js';

const UNNAMED_COLUMNS = {
  sqlite: sqliteTable('cart_tags', { cartId: lite.integer(), tag: lite.text() }),
  postgres: pgTable('cart_tags', { cartId: pg.integer(), tag: pg.text() }),
  mysql: mysqlTable('cart_tags', { cartId: my.int(), tag: my.text() }),
};

const MIGRATORS: Record<SqlKind, (db: Db, config: { migrationsFolder: string }) => Promise<void>> =
  {
    sqlite: (db, config) =>
      migrateSqlite(
        db as never,
        (statements) =>
          db.transaction(async (tx) => {
            for (const statement of statements) await tx.run(statement);
          }),
        config,
      ),
    postgres: (db, config) => migratePostgres(db as never, config),
    mysql: (db, config) => migrateMysql(db as never, config),
  };

onStores({ sql: true }, (h) => {
  const { notes, carts, cartLines, cartTags } = h.schema;

  test('joins, aggregates, $count and set operations see the unit’s own rows', async () => {
    const { uow } = h.open();
    const { db } = uow;
    await uow.run(async () => {
      await db.insert(carts).values([1, 2].map((id) => ({ id, owner: `o${id}` })));
      await db.insert(cartTags).values({ id: 7, cartId: 1, tag: 'gift' });
      const joined = db.select().from(carts).leftJoin(cartTags, eq(cartTags.cartId, carts.id));
      expect(await joined.orderBy(carts.id)).toEqual([
        {
          carts: { id: 1, version: null, owner: 'o1' },
          cart_tags: { id: 7, cartId: 1, tag: 'gift' },
        },
        { carts: { id: 2, version: null, owner: 'o2' }, cart_tags: null },
      ]);
      expect(await db.$count(carts, eq(carts.owner, 'o2'))).toBe(1);
      const ids = db.select({ id: carts.id }).from(carts);
      expect(await ids.union(db.select({ id: cartTags.id }).from(cartTags))).toHaveLength(3);
      uow.setRollbackOnly();
    });
    expect(await db.$count(carts)).toBe(0);
  });

  test('db.query finds rows, with extras', async () => {
    const { uow, write } = h.open();
    await write(1, 'a');
    const extras = { loud: sql<string>`upper(body)`.as('loud') };
    const where = defineRelations ? ({ id: 2 } as never) : eq(notes.id, 2);
    expect(await uow.db.query.notes.findMany({ extras })).toEqual([
      { id: 1, body: 'a', loud: 'A' },
    ]);
    expect(await uow.db.query.notes.findFirst({ where })).toBeUndefined();
  });

  test('a prepared statement follows whichever transaction calls it', async () => {
    const { uow, rows } = h.open();
    const values = { id: sql.placeholder('id') };
    const insert = uow.db.insert(notes).values(values).prepare();
    await insert.execute({ id: 1 });
    await uow.run(async () => {
      await insert.execute({ id: 2 });
      uow.setRollbackOnly();
    });
    await uow.run(() => insert.execute({ id: 3 }));
    expect(await rows()).toEqual([1, 3]);
  });

  test('rows changed are reported as the driver reports them', async () => {
    const { uow, write } = h.open();
    await Promise.all([write(1), write(2)]);
    const shape = {
      sqlite: { changes: 2 },
      postgres: OTHER_DRIVERS ? { count: 2 } : { rowCount: 2 },
      mysql: [{ affectedRows: 2 }, undefined],
    }[h.database.kind];
    expect(await uow.db.update(notes).set({ body: 'x' })).toMatchObject(shape);
  });

  test('db.transaction is a nested unit, and tx.rollback() undoes only it', async () => {
    const { uow, write, rows } = h.open();
    const heard: string[] = [];
    await uow.run(async () => {
      await write(1);
      const inner = uow.db.transaction(async (tx) => {
        await tx.insert(notes).values({ id: 2 });
        await tx.transaction(async (deeper) => deeper.insert(notes).values({ id: 3 }));
        uow.afterCommit(() => heard.push('inner'));
        tx.rollback();
      });
      expect(await rejection(inner)).toBeInstanceOf(TransactionRollbackError);
    });
    const outermost = uow.db.transaction(async (tx) => {
      await tx.insert(notes).values({ id: 4 });
      uow.afterCommit(() => heard.push('outermost'));
      return tx.query.notes.findMany();
    });
    expect(await outermost).toHaveLength(2);
    expect([await rows(), heard]).toEqual([[1, 4], ['outermost']]);
  });

  test('casing and logger work as in Drizzle', async () => {
    const logged: unknown[] = [];
    const logger = { logQuery: (query: string, params: unknown[]) => logged.push([query, params]) };
    const { uow } = h.open({ storeOptions: { ...SNAKE_CASE, logger } });
    const tags = UNNAMED_COLUMNS[h.database.kind] as typeof UNNAMED_COLUMNS.sqlite;
    expect(await uow.db.select().from(tags).where(eq(tags.cartId, 5))).toEqual([]);
    expect(logged).toEqual([[expect.stringContaining('cart_id'), [5]]]);
  });

  test('violations are translated, keep their cause, and name no parameter', async () => {
    const { db } = h.open().uow;
    const line = { cartId: 1, sku: 'secret', quantity: 1 };
    await db.insert(carts).values({ id: 1, owner: 'a' });
    await db.insert(cartLines).values(line);
    const cases = [
      [UniqueViolationError, db.insert(cartLines).values(line)],
      [ForeignKeyViolationError, db.insert(cartLines).values({ ...line, cartId: 2 })],
      [ForeignKeyViolationError, db.delete(carts)],
      [CheckViolationError, db.update(cartLines).set({ quantity: 0, remark: 'secret' })],
      [NotNullViolationError, db.insert(cartLines).values({ ...line, quantity: null as never })],
      [DatabaseError, db.select({ x: sql`nothing_here(${'secret'})` }).from(notes)],
    ] as const;
    for (const [Class, query] of cases) {
      const error = (await rejection(query)) as Error;
      expect(error.constructor).toBe(Class);
      expect(error.cause).toHaveProperty('code');
      expect(error.message).not.toContain('secret');
    }
  });

  test('the library’s own errors reach the caller as themselves', async () => {
    const { uow, write } = h.open();
    for (const query of [() => write(1), () => execute(uow.db, sql`delete from notes`)])
      await expect(uow.run(query, { readOnly: true })).rejects.toBeInstanceOf(ReadOnlyError);
  });

  test.each([
    'begin',
    ' COMMIT',
    '/* why */ rollback',
    '-- why\nsavepoint a',
    'start transaction',
    'select 1; commit',
    "select ';'; begin",
    'set autocommit = 0',
  ])('%j is refused, and the transaction goes on', async (text) => {
    const { uow, write, rows } = h.open();
    const refused = () =>
      expect(execute(uow.db, sql.raw(text))).rejects.toBeInstanceOf(InvalidArgumentError);
    await refused();
    await uow.run(async () => {
      await write(1);
      await refused();
      await write(2);
      uow.setRollbackOnly();
    });
    expect(await rows()).toEqual([]);
  });

  test.each([
    "select '; commit', 'it''s; begin'",
    "with t as (select 'delete' as last_update) select * from t",
    'select case when id = 1 then 1 end from notes; -- commit',
    `-- ${'-'.repeat(80)}\nselect 1`,
    'explain select * from notes',
  ])('%j counts as a read', async (text) => {
    const { uow } = h.open();
    const read = uow.run(() => execute(uow.db, sql.raw(text)), { readOnly: true });
    await expect(read).resolves.toBeDefined();
  });

  test('Drizzle’s migrator runs on uow.db, once, and a failed migration leaves no rows', async () => {
    const { uow, rows } = h.open();
    const migrate = MIGRATORS[h.database.kind];
    const insert = 'insert into notes (id) values (1);';
    const failing = migrate(uow.db, migrationsOf(insert, insert));
    await expect(failing).rejects.toBeInstanceOf(UniqueViolationError);
    const config = migrationsOf('create table migrated (id integer);', insert);
    await migrate(uow.db, config);
    await migrate(uow.db, config);
    expect([await rows(), await h.database.query('select * from migrated')]).toEqual([[1], []]);
  });

  test('onBegin runs first in each transaction, and its throw stops the unit', async () => {
    const seen: unknown[] = [];
    const failure = new Error('no tenant');
    const { uow, write, rows } = h.open({
      storeOptions: {
        async onBegin(db, { name, metadata }) {
          seen.push([name, metadata.tenant, await db.$count(notes)]);
          if (!metadata.tenant) throw failure;
        },
      },
    });
    await uow.run(() => write(1), { name: 'first', metadata: { tenant: 't' } });
    await expect(uow.run(() => write(2).catch(() => write(3)))).rejects.toThrow();
    expect(seen).toEqual([
      ['first', 't', 0],
      [undefined, undefined, 1],
    ]);
    expect(await rows()).toEqual([1]);
  });

  test('a failed onConnect fails that use, and the next use tries again', async () => {
    let calls = 0;
    const onConnect = (): void => {
      if (++calls === 1) throw new Error('not yet');
    };
    const { rows } = h.open({ storeOptions: { onConnect } });
    await expect(rows()).rejects.toThrow('not yet');
    expect(await rows()).toEqual([]);
  });

  test('options that would silently do nothing are refused', () => {
    for (const options of [{ migrate: 'false' }, { casing: 'snake' }, { lockTimout: 1 }])
      expect(() => h.store(options as never)).toThrow(InvalidArgumentError);
  });

  test('an option of the other version of Drizzle is refused, and its counterpart named', () => {
    const [foreign, own] = defineRelations ? ['schema', 'relations'] : ['relations', 'schema'];
    expect(() => h.store({ [foreign]: {} })).toThrow(`no option \`${foreign}\`. Give \`${own}\``);
  });
});

// MariaDB cannot run what Drizzle makes of a to-one relation either.
onStores({ returning: true }, (h) => {
  const { notes, carts, cartTags } = h.schema;

  test('db.query follows relations', async () => {
    const schemaOf = () => ({
      carts,
      cartTags,
      ofCarts: relations(carts, ({ many }) => ({ tags: many(cartTags) })),
      ofTags: relations(cartTags, ({ one }) => ({
        cart: one(carts, { fields: [cartTags.cartId], references: [carts.id] }),
      })),
    });
    type Helpers = Record<
      'one' | 'many',
      Record<'carts' | 'cartTags', (on?: object) => unknown>
    > & {
      carts: { id: unknown };
      cartTags: { cartId: unknown };
    };
    const related = defineRelations?.({ carts, cartTags }, (r: Helpers) => ({
      carts: { tags: r.many.cartTags() },
      cartTags: { cart: r.one.carts({ from: r.cartTags.cartId, to: r.carts.id }) },
    }));
    const options = related ? { relations: related } : { schema: schemaOf() };
    const store = openStore(h.database.kind, h.database.address, options as never);
    await using uow = createUnitOfWork({ store });
    const db = uow.db as unknown as lite.BaseSQLiteDatabase<
      'async',
      unknown,
      ReturnType<typeof schemaOf>
    >;
    await uow.run(async () => {
      await db.insert(carts).values({ id: 1, owner: 'a' });
      await db.insert(cartTags).values({ id: 2, cartId: 1, tag: 'gift' });
      const found = await db.query.carts.findFirst({ with: { tags: { with: { cart: true } } } });
      expect(found).toMatchObject({ id: 1, tags: [{ tag: 'gift', cart: { owner: 'a' } }] });
    });
  });

  test('returning gives the rows written', async () => {
    const { db } = h.open().uow;
    expect(await db.insert(notes).values({ id: 1 }).returning()).toEqual([{ id: 1, body: null }]);
    expect(await db.delete(notes).returning({ gone: notes.id })).toEqual([{ gone: 1 }]);
  });
});
