import { createUnitOfWork, DeadlockError, InvalidArgumentError } from 'aftercommit';
import { mysql, type MysqlDatabase } from 'aftercommit/mysql';
import { eq, relations, sql } from 'drizzle-orm';
import { int, mysqlTable, text } from 'drizzle-orm/mysql-core';
import mysql2, { type PoolOptions } from 'mysql2';
import { expect, onTestFinished, test } from 'vitest';
import { Counter } from '../../support/domain.js';
import { exercise } from '../../support/exercise.js';
import { defineRelations } from '../../support/drizzle.js';
import { onStores } from '../../support/harness.js';
import { latch, rejection } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { execute, MYSQL } from '../../support/store-kinds.js';

onStores(MYSQL, (h) => {
  const { notes } = h.schema;
  function poolOf(options: PoolOptions) {
    const pool = mysql2.createPool({ uri: h.database.address, connectionLimit: 1, ...options });
    onTestFinished(() => pool.promise().end());
    return pool;
  }

  test.each([
    'create table made (id int)',
    '# why\ntruncate notes',
    '/*!50000 drop table notes */',
    'select 1; alter table notes add more int',
    'lock tables notes write',
  ])('%j is refused inside a unit, because it would commit', async (ddl) => {
    const { uow, write, rows } = h.open();
    const unit = uow.run(() => write(1).then(() => execute(uow.db, sql.raw(ddl))));
    await expect(unit).rejects.toBeInstanceOf(InvalidArgumentError);
    expect(await rows()).toEqual([]);
  });

  test('temporary tables and escaped quotes are let through', async () => {
    const { uow } = h.open();
    await uow.run(async () => {
      await execute(uow.db, sql`create temporary table scratch (body text)`);
      await execute(uow.db, sql.raw(String.raw`insert into scratch values ('\'; drop table x')`));
      const dropped = execute(uow.db, sql`drop temporary table scratch`);
      await expect(dropped).resolves.toBeDefined();
    });
  });

  test('a procedure that commits, or leaves a transaction open, is an error', async () => {
    const { uow, write } = h.open({ storeOptions: { poolSize: 1 } });
    await execute(uow.db, sql`create procedure finish() begin select 1; commit; end`);
    await execute(uow.db, sql`create procedure leave_open() begin start transaction; end`);
    const unit = uow.run(() => rejection(execute(uow.db, sql`call finish()`)).then(() => write(1)));
    await expect(unit).rejects.toThrow();
    await expect(execute(uow.db, sql`call leave_open()`)).rejects.toThrow(
      'left a transaction open',
    );
    await write(2);
    expect(await h.database.query('select id from notes')).toEqual([{ id: 2 }]);
  });

  test('the loser of a deadlock stays rolled back, even if it swallows the error', async () => {
    const { uow, write, rows } = h.open();
    await Promise.all([write(1), write(2)]);
    const touch = (id: number) => uow.db.update(notes).set({ body: 'x' }).where(eq(notes.id, id));
    const locked = [latch(), latch()];
    const swallowed: unknown[] = [];
    const units = [1, 2].map((id) =>
      uow.run(async () => {
        await touch(id);
        locked[id - 1]!.open();
        await locked[2 - id]!.opened;
        await touch(3 - id).catch((error: unknown) => swallowed.push(error));
        await write(10 + id).catch(() => undefined);
        return 10 + id;
      }),
    );
    const winners = (await Promise.allSettled(units)).filter((unit) => unit.status === 'fulfilled');
    expect(swallowed).toEqual([expect.any(DeadlockError)]);
    expect(winners).toHaveLength(1);
    expect(await rows()).toEqual([1, 2, winners[0]!.value]);
  });

  test('a serializable reader of a long stream holds up no other aggregate’s delivery', async () => {
    const { uow, counters, add } = h.open();
    await uow.run(() => counters.add(Counter.with('a', ...Array<number>(1100).fill(1))));
    await add('b', 1);
    const [read, delivered] = [latch(), latch<string>()];
    const reader = uow.run(
      () =>
        counters
          .get('a')
          .then(() => read.open())
          .then(() => delivered.opened),
      {
        isolation: 'serializable',
      },
    );
    await read.opened;
    uow.subscribe('all', (event) => delivered.open(event.aggregateId), { from: 'beginning' });
    expect(await reader).toBe('b');
  });

  test('db.query follows a relation in the mode that needs no lateral join', async () => {
    if (defineRelations) {
      expect(() => mysql(h.database.address, { mode: 'planetscale' })).toThrow('no option `mode`');
      return;
    }
    const carts = mysqlTable('carts', { id: int().primaryKey(), owner: text() });
    const tags = mysqlTable('cart_tags', { cartId: int('cart_id'), tag: text() });
    const schema = {
      carts,
      tags,
      ofCarts: relations(carts, ({ many }) => ({ tags: many(tags) })),
      ofTags: relations(tags, ({ one }) => ({
        cart: one(carts, { fields: [tags.cartId], references: [carts.id] }),
      })),
    };
    const store = mysql(h.database.address, { schema, mode: 'planetscale' });
    await using uow = createUnitOfWork({ store });
    await uow.db.insert(carts).values({ id: 1, owner: 'a' });
    await uow.db.insert(tags).values({ cartId: 1, tag: 'gift' });
    expect(await uow.db.query.carts.findMany({ with: { tags: true } })).toEqual([
      { id: 1, owner: 'a', tags: [{ cartId: 1, tag: 'gift' }] },
    ]);
  });

  test('$returningId and iterator work', async () => {
    const { uow } = h.open();
    const db = uow.db as unknown as MysqlDatabase;
    await h.database.query('create table counted (id int auto_increment primary key, body text)');
    const counted = mysqlTable('counted', { id: int().autoincrement().primaryKey(), body: text() });
    await uow.run(async () => {
      expect(await db.insert(counted).values([{}, {}]).$returningId()).toEqual([
        { id: 1 },
        { id: 2 },
      ]);
      for await (const { id } of db.select().from(counted).iterator())
        await db.delete(counted).where(eq(counted.id, id));
      expect(await db.$count(counted)).toBe(0);
    });
  });

  test.each<[string, PoolOptions, boolean]>([
    ['a callback pool', { namedPlaceholders: true, rowsAsArray: true }, false],
    ['a promise pool', { supportBigNumbers: true, bigNumberStrings: true }, true],
    ['its own typeCast', { typeCast: (field) => `<${String(field.buffer()?.length)}>` }, true],
    ['no typeCast', { typeCast: false }, false],
    ['no FOUND_ROWS', { flags: ['-FOUND_ROWS'] }, false],
    ['resetOnRelease', { resetOnRelease: true }, false],
  ])('the application’s pool is left open and unchanged: %s', async (_name, options, promises) => {
    const pool = poolOf(options);
    const session = 'select connection_id(), @@innodb_lock_wait_timeout';
    const plain = { rowsAsArray: true, typeCast: (field: { string(): unknown }) => field.string() };
    const settings = async () => (await pool.promise().query({ sql: session, ...plain }))[0];
    const before = await settings();
    const app = h.open({ store: openStore('mysql', (promises ? pool.promise() : pool) as never) });
    await exercise(app);
    await app.uow.close();
    expect(await settings()).toEqual(before);
  });

  test('the pool’s own listener prepares the housekeeping connections too', async () => {
    const server = Object.assign(new URL(h.database.address), { pathname: '' });
    const pool = poolOf({ uri: server.href });
    const database = new URL(h.database.address).pathname.slice(1);
    pool.on('connection', (connection) => connection.query(`use ${database}`));
    const app = h.open({ store: openStore('mysql', pool as never) });
    await exercise(app);
    await app.uow.close();
  });

  test('onConnect prepares the connections, and a strict mode does no harm', async () => {
    const store = mysql(h.database.address, {
      onConnect: (connection) => connection.query("set sql_mode = 'TRADITIONAL,ANSI_QUOTES'"),
    });
    const app = h.open({ store: store as never });
    await exercise(app);
    expect(JSON.stringify(await execute(app.uow.db, sql`select @@sql_mode`))).toContain(
      'ANSI_QUOTES',
    );
  });

  test('a pool that would mangle text or lose writes is refused', async () => {
    const narrow = h.open({ store: openStore('mysql', poolOf({ charset: 'latin1' }) as never) });
    await expect(narrow.rows()).rejects.toThrow('must be utf8mb4');
    const pool = poolOf({}).on('connection', (connection) =>
      connection.query('set autocommit = 0'),
    );
    await expect(h.open({ store: openStore('mysql', pool as never) }).rows()).rejects.toThrow(
      'autocommit on',
    );
  });
});
