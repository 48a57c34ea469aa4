import { createUnitOfWork, InvalidArgumentError, ReadOnlyError } from 'aftercommit';
import { mysql } from 'aftercommit/mysql';
import { postgres } from 'aftercommit/postgres';
import { withRollback } from 'aftercommit/testing';
import { is, sql } from 'drizzle-orm';
import { migrate } from 'drizzle-orm/node-postgres/migrator';
import type { Pool } from 'mysql2/promise';
import { expect, onTestFinished, test } from 'vitest';
import { isMysqlItself } from '../../support/databases.js';
import { TRANSACTIONS } from '../../support/drizzle.js';
import { type App, onStores } from '../../support/harness.js';
import { latch, rejection } from '../../support/latch.js';
import { migrationsOf } from '../../support/migration-folder.js';
import { openStore } from '../../support/open-store.js';
import { mysqlPool } from '../../support/pools.js';
import { execute, MYSQL, POSTGRES, SQLITE } from '../../support/store-kinds.js';

const READ_ONLY = { readOnly: true };
const insert = (id: number) => `insert into notes (id) values (${id})`;
const sender =
  ({ uow }: App) =>
  (text: string) =>
    execute(uow.db, sql.raw(text));

onStores({ sql: true }, (h) => {
  test('tx is Drizzle’s transaction object, at any depth', async () => {
    const Class = TRANSACTIONS[h.database.kind];
    const { db } = h.open().uow;
    const found = await db.transaction((tx) =>
      tx.transaction(async (inner) => [db, tx, inner].map((each) => is(each, Class as never))),
    );
    expect(found).toEqual([false, true, true]);
  });
});

onStores({ server: true }, (h) => {
  function open() {
    const { kind, address } = h.database;
    const to =
      kind === 'mysql'
        ? mysqlPool(address, { connectionLimit: 1, multipleStatements: true })
        : address;
    const app = h.open({ store: openStore(kind, to) });
    return { ...app, send: sender(app) };
  }

  test('a script with a transaction of its own runs outside a unit, and nowhere else', async () => {
    const { uow, send, rows, write } = open();
    await send(`begin; ${insert(1)}; savepoint a; ${insert(2)}; rollback to a; commit`);
    await rejection(send(`begin; ${insert(3)}; ${insert(1)}; commit`));
    await write(4);
    const refused = () =>
      expect(send(`begin; ${insert(5)}; commit`)).rejects.toBeInstanceOf(InvalidArgumentError);
    await uow.run(refused);
    await withRollback(uow, refused);
    await expect(send('begin; commit and chain')).rejects.toBeInstanceOf(InvalidArgumentError);
    expect(await rows()).toEqual([1, 4]);
  });

  test('in a read-only transaction, the database judges what writes', async () => {
    const { uow, send, rows } = open();
    const [reads, writes] = ['select count(*) from notes', insert(1)].map((body) =>
      h.can.errorsAbort ? `language sql as $$ ${body} $$` : body,
    );
    await send(`create procedure looks() ${reads}`);
    await send(`create procedure changes() ${writes}`);
    await uow.run(async () => {
      await send('call looks()');
      for (const text of ['call changes()', insert(1), 'drop table notes'])
        expect(await rejection(send(text))).toBeInstanceOf(ReadOnlyError);
      // The refusals have not spoilt the transaction.
      await uow.db.transaction(() => send('call looks()'));
    }, READ_ONLY);
    const joined = uow.run(() => uow.run(() => send('call changes()'), READ_ONLY));
    expect(await rejection(joined)).toBeInstanceOf(ReadOnlyError);
    expect(await rows()).toEqual([]);
  });
});

onStores(MYSQL, (h) => {
  test.each([
    `create trigger checked before insert on carts for each row
       if new.owner = '' then set new.owner = 'nobody'; end if`,
    `/*!50003 create*/ /*!50017 definer=current_user*/ /*!50003 trigger dumped before update on carts
       for each row case when new.id > 0 then set @a = 1; else set @a = 2; end case */`,
    'create procedure loops() again: loop leave again; end loop',
    'set @autocommit = 0, @was = @@autocommit',
    'set autocommit = 1',
    'xa recover',
  ])('%j runs', async (text) => {
    await expect(sender(h.open())(text)).resolves.toBeDefined();
  });

  test('a block runs in the unit’s transaction, unless it would end that', async ({ skip }) => {
    skip(await isMysqlItself(h.database), 'Only MariaDB runs blocks outside stored programs.');
    const app = h.open();
    const send = sender(app);
    await send('begin not atomic start transaction; do 0; commit; end');
    await app.uow.run(async () => {
      await send(`begin not atomic declare n int default 1; if n then ${insert(1)}; end if; end`);
      await send(`if 1 then ${insert(2)}; else do truncate(1.5, 0); end if`);
      for (const ending of [
        'commit',
        'if 1 then rollback; end if',
        'declare exit handler for sqlexception rollback; do 0',
        'truncate notes',
      ]) {
        const block = send(`begin not atomic ${ending}; end`);
        expect(await rejection(block)).toBeInstanceOf(InvalidArgumentError);
      }
      expect(await app.rows()).toEqual([1, 2]);
      app.uow.setRollbackOnly();
    });
    expect(await app.rows()).toEqual([]);
  });

  test('withConsistentSnapshot takes the snapshot at the start', async () => {
    await using uow = createUnitOfWork({ store: mysql(h.database.address) });
    const seen = (id: number, config: object) =>
      uow.db.transaction(async (tx) => {
        await h.database.query(insert(id));
        const { $client } = tx as never as { $client: Pool };
        return (await $client.query('select id from notes where id = ?', [id]))[0];
      }, config as never);
    const snapshot = { withConsistentSnapshot: true };
    const repeatable = { isolationLevel: 'repeatable read' };
    expect(await seen(1, snapshot)).toEqual([]);
    expect(await seen(2, { ...snapshot, ...repeatable, accessMode: 'read only' })).toEqual([]);
    expect(await uow.run(() => seen(3, snapshot))).toEqual([]);
    expect(await seen(4, repeatable)).toEqual([{ id: 4 }]);
  });
});

onStores(POSTGRES, (h) => {
  function open() {
    const uow = createUnitOfWork({ store: postgres(h.database.address) });
    onTestFinished(() => uow.close());
    return uow;
  }
  const ids = async () =>
    (await h.database.query('select id from notes order by id')).map(({ id }) => id);

  test.each([
    '/* a /* nested */ comment; begin; */ select 1',
    'select $é$; commit$é$',
    'select 1 as begin, 2 as "commit"; select 3',
    'create function nothing() returns void begin atomic end; select 1',
  ])('%j runs, in a unit too', async (text) => {
    const app = h.open();
    await expect(app.uow.run(() => sender(app)(text))).resolves.toBeDefined();
  });

  test.each([
    'create function two() returns integer begin atomic select 2; end; commit',
    'create table spans (begin date); commit',
    '/* /* */ */ commit',
  ])('the COMMIT in %j is seen', async (text) => {
    const app = h.open();
    const unit = app.uow.run(() => app.write(1).then(() => sender(app)(text)));
    expect(await rejection(unit)).toBeInstanceOf(InvalidArgumentError);
    expect(await ids()).toEqual([]);
  });

  test('a migration may hold a COMMIT, unless it runs in a unit', async () => {
    const uow = open();
    const config = migrationsOf(insert(1), 'COMMIT;', 'create index concurrently on notes (body);');
    const apply = () => migrate(uow.db, config);

    expect(await rejection(uow.run(apply))).toBeInstanceOf(InvalidArgumentError);
    await apply();
    await apply();
    expect(await ids()).toEqual([1]);
  });

  test('$client.query runs in the caller’s transaction, in each of pg’s forms', async () => {
    const uow = open();
    const $client = uow.db.$client!;
    const text = 'insert into notes (id) values ($1) returning id';
    await uow.run(async () => {
      expect((await $client.query(text, [1])).rows).toEqual([{ id: 1 }]);
      expect((await $client.query({ text, values: [2], rowMode: 'array' })).rows).toEqual([[2]]);
      const called = latch<unknown[]>();
      const withCallback = $client.query.bind($client) as (...args: unknown[]) => unknown;
      withCallback('select * from notes', (...result: unknown[]) => called.open(result));
      expect(await called.opened).toMatchObject([null, { rowCount: 2 }]);
      await expect($client.query('commit')).rejects.toBeInstanceOf(InvalidArgumentError);
      await expect($client.query({ text, submit: () => 0 } as never)).rejects.toThrow('cursors');
      uow.setRollbackOnly();
    });
    await $client.query(text, [3]);
    expect(await ids()).toEqual([3]);
    expect(() => ($client as never as { end(): void }).end()).toThrow('uow.close()');
  });

  test('deferrable is honoured', async () => {
    const { rows } = await open().db.transaction(
      (tx) => tx.execute(sql`show transaction_deferrable`),
      {
        isolationLevel: 'serializable',
        accessMode: 'read only',
        deferrable: true,
      },
    );
    expect(rows).toEqual([{ transaction_deferrable: 'on' }]);
  });
});

onStores(SQLITE, (h) => {
  test.each([
    'pragma optimize(0x10002)',
    'pragma main.incremental_vacuum(1)',
    'pragma user_version(7)',
    'select * from pragma_optimize(0x10002)',
  ])('%j waits for a unit that is writing', async (text) => {
    await h.database.query('create index if not exists by_body on notes (body)');
    await h.database.query(insert(9));
    await h.database.query('drop table if exists sqlite_stat1');
    const app = h.open();
    const [writing, done] = [latch(), latch()];
    const unit = app.uow.run(() =>
      app
        .write(1)
        .then(writing.open)
        .then(() => done.opened),
    );
    await writing.opened;
    const waiting = sender(app)(text);
    // One that only reports does not wait.
    expect(await app.uow.db.all(sql`pragma table_info(notes)`)).toHaveLength(2);
    done.open();
    await expect(Promise.all([unit, waiting])).resolves.toBeDefined();
  });
});
