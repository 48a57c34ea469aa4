import { createUnitOfWork, InvalidArgumentError } from 'aftercommit';
import { nodeSqlite } from 'aftercommit/node-sqlite';
import { sqlite } from 'aftercommit/sqlite';
import Sqlite from 'better-sqlite3';
import { sql } from 'drizzle-orm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { onStores } from '../../support/harness.js';
import type { Db } from '../../support/open-store.js';
import { SQLITE } from '../../support/store-kinds.js';

test('on a runtime without node:sqlite, the error says what is needed', () => {
  const missing = vi.spyOn(process, 'getBuiltinModule').mockReturnValue(undefined);
  onTestFinished(() => missing.mockRestore());
  expect(() => nodeSqlite(':memory:')).toThrow(InvalidArgumentError);
  expect(() => nodeSqlite(':memory:')).toThrow(/22\.16.*better-sqlite3/);
});

// Each of these goes wrong in silence on node:sqlite as it comes.
onStores(SQLITE, (h) => {
  test('a text with two statements is refused, and neither runs', async () => {
    const { uow, rows } = h.open();
    const both = sql`insert into notes (id) values (1); insert into notes (id) values (2)`;
    await expect(uow.db.run(both)).rejects.toThrow('more than one statement');
    await uow.db.run(sql`insert into notes (id) values (3); -- and nothing else`);
    expect(await rows()).toEqual([3]);
  });

  test('a value that cannot be bound is refused, and shifts no other', async () => {
    const { uow, rows } = h.open();
    const insert = sql`insert into notes (body, id) values (${new Date()}, ${1})`;
    await expect(uow.db.run(insert)).rejects.toThrow(/bind|parameter/);
    expect(await rows()).toEqual([]);
  });

  test('rows are plain objects, and bytes are Buffers', async () => {
    const { db } = h.open().uow;
    const bytes = Buffer.from('ab');
    expect(await db.get(sql`select ${bytes} as bytes`)).toStrictEqual({ bytes });
    expect(await db.values(sql`select ${bytes}`)).toStrictEqual([[bytes]]);
  });

  test('get reads no further than its row', async () => {
    const { db } = h.open().uow;
    const failsLater = sql`select json(value) as value from json_each('["1", "2", "{"]')`;
    expect(await db.get(failsLater)).toEqual({ value: '1' });
    await expect(db.all(failsLater)).rejects.toThrow('malformed JSON');
  });

  test('ids and types may hold what parts the fields of a packed row', async () => {
    const { uow, add, counters } = h.open();
    const ids = Array.from({ length: 20 }, (_, at) => `"\x01 ${at}`);
    await Promise.all(ids.map((id, at) => add(id, at)));
    const loaded = await Promise.all(ids.map((id) => uow.run(() => counters.get(id))));
    expect(loaded.map(({ state }) => state.total)).toEqual([...ids.keys()]);
  });

  if (!process.getBuiltinModule('node:sqlite')) return;

  test('each driver opens what the other stored, but never beside it in one process', async () => {
    const [ours, theirs] = [nodeSqlite, sqlite].map((open) => open(h.database.address) as never);
    for (const [store, other] of [
      [ours, theirs],
      [theirs, ours],
      [ours, theirs],
    ]) {
      const { uow, add } = h.open({ store });
      await add('c', 1);
      await expect(h.open({ store: other }).uow.ready()).rejects.toThrow('would corrupt it');
      await uow.close();
    }
    expect((await h.open({ store: theirs }).counters.get('c')).state).toEqual({ total: 3 });
  });

  test('after a foreign driver has deleted the journal, no write passes for committed', async () => {
    const { uow, add, write } = h.open({ store: nodeSqlite(h.database.address) as never });
    await add('c', 1);
    new Sqlite(h.database.address).exec('select 1 from notes').close();
    await expect(add('c', 1)).rejects.toThrow('journal was deleted');
    await expect(write(1)).rejects.toThrow('journal was deleted');
    await uow.close();
    expect((await h.open().counters.get('c')).state).toEqual({ total: 1 });
  });

  test('onConnect gets the DatabaseSync', async () => {
    const store = nodeSqlite(':memory:', { onConnect: (own) => own.function('answer', () => 42) });
    const uow = createUnitOfWork({ store });
    onTestFinished(() => uow.close());
    expect(await (uow.db as unknown as Db).values(sql`select answer()`)).toEqual([[42]]);
  });
});
