import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConcurrencyError,
  createUnitOfWork,
  DatabaseError,
  ForeignKeyViolationError,
  InvalidArgumentError,
  LockTimeoutError,
  StorageError,
  UniqueViolationError,
} from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import Sqlite from 'better-sqlite3';
import { sql } from 'drizzle-orm';
import { expect, test, vi } from 'vitest';
import { Counter } from '../../support/domain.js';
import { onStores } from '../../support/harness.js';
import { latch, rejection } from '../../support/latch.js';
import { SQLITE } from '../../support/store-kinds.js';
import { startStoreProcess } from '../../support/store-process.js';

onStores(SQLITE, (h) => {
  const { notes } = h.schema;

  test('the defaults are durable, and readers get them and onConnect too', async () => {
    const onConnect = (handle: Sqlite.Database) => handle.function('answer', () => 42);
    const { uow } = h.open({ storeOptions: { onConnect } });
    const settings = () =>
      uow.db.values(sql`select *, answer()
        from pragma_journal_mode, pragma_synchronous, pragma_foreign_keys`);
    expect(await settings()).toEqual([['wal', 2, 1, 42]]);
    expect(await uow.run(settings, { readOnly: true })).toEqual([['wal', 2, 1, 42]]);
    const fast = h.open({ storeOptions: { synchronous: 'normal' } }).uow;
    expect(await fast.db.get(sql`pragma synchronous`)).toEqual({ synchronous: 1 });
  });

  test('onConnect can change how often the log is checkpointed', async () => {
    const onConnect = (handle: Sqlite.Database) => handle.exec('pragma wal_autocheckpoint = 100');
    const interval = sql`pragma wal_autocheckpoint`;
    expect(await h.open().uow.db.values(interval)).toEqual([[4000]]);
    expect(await h.open({ storeOptions: { onConnect } }).uow.db.values(interval)).toEqual([[100]]);
  });

  test('raw SQL works through run, all, get and values', async () => {
    const { db } = h.open().uow;
    const inserted = await db.run(sql`insert into notes values (${7}, ${'a'})`);
    expect(inserted).toEqual({ changes: 1, lastInsertRowid: 7 });
    expect(await db.all(sql`select * from notes`)).toEqual([{ id: 7, body: 'a' }]);
    expect(await db.get(sql`select * from notes`)).toEqual({ id: 7, body: 'a' });
    expect(await db.values(sql`select * from notes`)).toEqual([[7, 'a']]);
    expect(
      await db
        .select()
        .from(notes)
        .where(sql`id = 8`)
        .get(),
    ).toBeUndefined();
  });

  test('returning().get() never gives a row that was not stored', async () => {
    const { db } = h.open().uow;
    await db.run(sql`create table late (note references notes deferrable initially deferred)`);
    const orphan = db.get(sql`insert into late values (9) returning note`);
    await expect(orphan).rejects.toBeInstanceOf(ForeignKeyViolationError);
    expect(await db.insert(notes).values({ id: 1 }).returning().get()).toEqual({
      id: 1,
      body: null,
    });
  });

  test('a trigger’s body is not taken for transaction control', async () => {
    const { uow, write } = h.open();
    await uow.run(async () => {
      await uow.db.run(sql`create trigger no before insert on notes
        begin select raise(abort, 'never'); end;`);
      await expect(write(1)).rejects.toThrow('never');
      uow.setRollbackOnly();
    });
  });

  test('after OR ROLLBACK, nothing autocommits and the unit fails', async () => {
    const { uow, write, rows } = h.open();
    const failures: unknown[] = [];
    const unit = uow.run(async () => {
      await write(1);
      failures.push(
        await rejection(uow.db.run(sql`insert or rollback into notes (id) values (1)`)),
      );
      failures.push(await rejection(write(2)));
    });
    await expect(unit).rejects.toThrow();
    expect(failures).toEqual([expect.any(UniqueViolationError), expect.any(Error)]);
    await write(3);
    expect(await rows()).toEqual([3]);
  });

  test('a full database is a StorageError, and smaller units still commit', async () => {
    const onConnect = (handle: Sqlite.Database) => handle.exec('pragma max_page_count = 100');
    const { uow, write, rows } = h.open({ storeOptions: { onConnect } });
    const large = uow.run(() => write(1, 'x'.repeat(2 ** 20)));
    await expect(large).rejects.toBeInstanceOf(StorageError);
    await uow.run(() => write(2));
    expect(await rows()).toEqual([2]);
  });

  test('writers get the lock in the order they asked, and readers do not wait', async () => {
    const { uow, write, rows } = h.open();
    const [holding, release] = [latch(), latch()];
    const order: number[] = [];
    const first = uow.run(() =>
      write(0)
        .then(holding.open)
        .then(() => release.opened),
    );
    await holding.opened;
    const others = [5, 3, 4, 1, 2].map((id) => uow.run(() => write(id).then(() => order.push(id))));
    expect(await rows()).toEqual([]);
    release.open();
    await Promise.all([first, ...others]);
    expect(order).toEqual([5, 3, 4, 1, 2]);
  });

  test('while another process holds the lock, timers and reads go on and waits end', async () => {
    const holder = await startStoreProcess('hold', 'sqlite', h.database.address);
    const hasty = h.open({ storeOptions: { lockTimeout: 30 } });
    await expect(hasty.write(2)).rejects.toBeInstanceOf(LockTimeoutError);
    await expect(hasty.add('c', 1)).rejects.toBeInstanceOf(LockTimeoutError);

    // A blocking wait would never let this test release the other process.
    const { write, rows } = h.open({ storeOptions: { lockTimeout: 600_000 } });
    const waiting = write(3);
    expect(await Promise.race([waiting, sleep(20, 'timer')])).toBe('timer');
    expect(await rows()).toEqual([]);
    await holder.go();
    await waiting;
    expect(await rows()).toEqual([1, 3]);
  });

  test('two processes that read and then increment one row lose nothing', async () => {
    await h.open().write(1, '0');
    const both = [1, 2].map(() => startStoreProcess('increment', 'sqlite', h.database.address));
    await Promise.all((await Promise.all(both)).map((child) => child.go()));
    expect(await h.database.query('select body from notes')).toEqual([{ body: '200' }]);
  });

  test('statements are prepared once, and only so many are kept', async () => {
    const handles: Sqlite.Database[] = [];
    const onConnect = (handle: Sqlite.Database) => handles.push(handle);
    const { uow } = h.open({ storeOptions: { onConnect } });
    await uow.ready();
    using prepare = vi.spyOn(handles[0]!, 'prepare');
    const select = (value: number) => uow.db.all(sql.raw(`select ${value}`));
    await Promise.all([select(0), select(0)]);
    expect(prepare).toHaveBeenCalledTimes(1);
    for (let value = 1; value <= 1000; value++) await select(value);
    await select(0);
    expect(prepare).toHaveBeenCalledTimes(1002);
  });

  test('an application that asks for bigint still gets numbers from the library', async () => {
    const onConnect = (handle: Sqlite.Database) => handle.defaultSafeIntegers(true);
    const { uow, counters, add } = h.open({
      store: sqlite(h.database.address, { onConnect }) as never,
    });
    await add('c', 1, 2);
    expect((await counters.get('c')).state).toEqual({ total: 3 });
    const conflict = await rejection(uow.run(() => counters.add(Counter.with('c', 1))));
    expect(conflict).toBeInstanceOf(ConcurrencyError);
    expect(conflict).toMatchObject({ actualVersion: 2 });
  });
});

test('each :memory: database is apart, hides uncommitted work, and is gone after close', async () => {
  const store = sqlite(':memory:');
  await using uow = createUnitOfWork({ store });
  await using other = createUnitOfWork({ store });
  await uow.db.run(sql`create table t (id)`);
  await expect(other.db.all(sql`select * from t`)).rejects.toThrow('no such table');
  await uow.run(async () => {
    await uow.db.run(sql`insert into t values (1)`);
    const outside = { propagation: 'notSupported' } as const;
    expect(await uow.run(() => uow.db.all(sql`select * from t`), outside)).toEqual([]);
  });
  const { file } = await uow.db.get<{ file: string }>(sql`pragma database_list`);
  await uow.close();
  expect(existsSync(file)).toBe(false);
});

test('a URL, a missing folder and an asynchronous onConnect get clear errors', async () => {
  for (const url of ['file:app.db', 'postgres://app:hunter2@localhost/app'])
    expect(() => sqlite(url)).toThrow(/^(?!.*hunter2).*not a URL/);
  await using lost = createUnitOfWork({ store: sqlite('no/such/folder/app.db') });
  await expect(lost.ready()).rejects.toBeInstanceOf(DatabaseError);
  const onConnect = () => Promise.reject(new Error('late'));
  await using late = createUnitOfWork({ store: sqlite(':memory:', { onConnect }) });
  await expect(late.ready()).rejects.toBeInstanceOf(InvalidArgumentError);
});
