import { AggregateRoot, createUnitOfWork, DatabaseError, defineMapping } from 'aftercommit';
import type { PostgresDatabaseWithClient } from 'aftercommit/postgres';
import { sql } from 'drizzle-orm';
import { integer, pgTable, text, uuid } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import { onStores } from '../../support/harness.js';
import { rejection } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { pgPool, postgresJsClient } from '../../support/pools.js';
import { POSTGRES, rowsIn } from '../../support/store-kinds.js';

const items = pgTable('items', { code: text() });

const passes = pgTable('passes', { id: text(), version: integer(), token: uuid() });

class Pass extends AggregateRoot {
  static readonly type = 'pass';
}

const mapping = defineMapping({
  table: passes,
  id: 'id',
  version: 'version',
  toRows: (_pass: Pass) => ({ root: {} }),
  fromRows: ({ root }) => new Pass(root.id!),
});

onStores(POSTGRES, (h) => {
  beforeEach(async () => {
    await h.database.query('drop table if exists items; create table items (code integer)');
  });
  const retype = (type: string) =>
    h.database.query(`alter table items alter code type ${type} using code::${type}`);

  function open(to = h.database.address) {
    const { uow, add } = h.open({ store: openStore('postgres', to) });
    const db = uow.db as unknown as PostgresDatabaseWithClient;
    const all = db.select().from(items).limit(100).prepare('all');
    const values = { code: sql.placeholder('code') };
    const insert = db.insert(items).values(values).prepare('insert');
    return {
      uow,
      add,
      db,
      read: () => all.execute(),
      put: (code: unknown) => insert.execute({ code }),
    };
  }

  test('outside a unit, a prepared query does not notice that a column it returns has changed', async () => {
    for (const to of [h.database.address, pgPool(h.database.address)]) {
      const { read } = open(to);
      await retype('integer');
      await Promise.all([read(), read(), read()]);
      await retype('bigint');
      expect(await Promise.all([read(), read(), read()])).toEqual([[], [], []]);
    }
  });

  test('nor that a column it writes has, and it writes once', async () => {
    const { read, put } = open();
    await put(1);
    await retype('bigint');
    await put(2 ** 40);
    await retype('text');
    await put('3');
    await put('x');
    await h.database.query("delete from items where code = 'x'");
    await retype('numeric');
    await put('4.5');
    expect((await read()).map(({ code }) => code)).toEqual(['1', `${2 ** 40}`, '3', '4.5']);
  });

  test('one unit fails, and not one for each connection and statement', async () => {
    const { uow, read, put } = open();
    const everywhere = (code: number) =>
      Promise.all([1, 2, 3].map(() => uow.run(() => read().then(() => put(code)))));
    await everywhere(1);
    await retype('bigint');
    expect(await rejection(uow.run(read))).toBeInstanceOf(DatabaseError);
    await everywhere(2 ** 40);
    expect(await read()).toHaveLength(6);
  });

  test('a parameter whose column has changed fails one unit, and not one on each connection', async () => {
    const { uow, read, put } = open();
    const everywhere = (code: number) => Promise.all([1, 2, 3].map(() => uow.run(() => put(code))));
    await everywhere(1);
    await retype('bigint');
    await uow.run(() => put(2 ** 40)).catch(() => undefined);
    await everywhere(2 ** 41);
    expect((await read()).filter(({ code }) => code === `${2 ** 41}`)).toHaveLength(3);
  });

  test('a bad value costs its error, and no other statement is prepared again', async () => {
    await h.database.query(
      'create table passes (id text primary key, version integer, token uuid)',
    );
    const { address } = h.database;
    for (const pool of [pgPool(address, { max: 1 }), postgresJsClient(address, { max: 1 })]) {
      await using uow = createUnitOfWork({
        store: openStore('postgres', pool),
        aggregates: [Pass],
      });
      const db = uow.db as unknown as PostgresDatabaseWithClient;
      const repository = uow.repository(Pass, { mapping });
      const code = sql.placeholder('code');
      const insert = db.insert(items).values({ code }).prepare('insert');
      const useAll = async () => {
        for (let uses = 0; uses < 3; uses++) {
          await repository.findBy({ token: crypto.randomUUID() });
          await repository.find('a');
          await uow.run(() => insert.execute({ code: 1 }));
        }
        const prepared = sql`select pg_backend_pid(), name, prepare_time::text from pg_prepared_statements
          where statement like '%"passes"."id" =%' and statement not like '%pg_prepared_statements%'`;
        return rowsIn(await db.execute(prepared));
      };
      const before = await useAll();
      expect(before).toHaveLength(1);
      for (let tries = 0; tries < 20; tries++) {
        await expect(repository.findBy({ token: 'nope' })).rejects.toThrow('type uuid');
        await expect(uow.run(() => insert.execute({ code: 'x' }))).rejects.toThrow('type integer');
        await useAll();
      }
      expect(await useAll()).toEqual(before);
    }
  });

  test('retry covers that one', async () => {
    const { uow, read } = open();
    await uow.run(read);
    await retype('bigint');
    expect(await uow.run(read, { retry: 1 })).toEqual([]);
  });

  test('the library’s own statements outlive a DEALLOCATE', async () => {
    const pool = pgPool(h.database.address, { max: 1 });
    const { add } = open(pool);
    await add('c', 1);
    await pool.query('deallocate all');
    await add('c', 1);
    expect(await h.database.query('select 1 from aftercommit_events')).toHaveLength(2);
  });

  test('a unit begins on a connection that was reset, and its first statement runs once, inside it', async () => {
    const pool = pgPool(h.database.address, { max: 1 });
    const { uow, db, read, put } = open(pool);
    const firsts = [
      () => put(1),
      () => db.insert(items).values({ code: '1' }),
      () => db.execute(sql`insert into items values (1)`),
    ];
    for (const first of firsts) {
      await uow.run(first);
      await pool.query('discard all');
      await uow.run(first);
      await pool.query('deallocate all');
      const failing = uow.run(async () => {
        await first();
        throw new RangeError();
      });
      expect(await rejection(failing)).toBeInstanceOf(RangeError);
    }
    expect(await read()).toHaveLength(2 * firsts.length);
  });

  test('bad data still fails, and a statement that had started is not sent again', async () => {
    const { db, put } = open();
    await put(1);
    await expect(put('x')).rejects.toThrow('invalid input syntax');
    await h.database.query('create sequence calls');
    const quotient = sql`nextval('calls') / ${sql.placeholder('by')}`;
    const prepared = db.select({ quotient }).from(items).prepare('divide');
    const divide = (by: number) => prepared.execute({ by });
    await divide(1);
    await expect(divide(0)).rejects.toThrow('division by zero');
    expect(await divide(1)).toEqual([{ quotient: '3' }]);
  });
});
