// The application's functions see their own unit's AsyncLocalStorage, whatever work the units share.
import { AsyncLocalStorage } from 'node:async_hooks';
import {
  ConcurrencyError,
  createUnitOfWork,
  defineCodec,
  EventSourcedAggregate,
  NotNullViolationError,
} from 'aftercommit';
import { job } from 'aftercommit/jobs';
import { sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { Counter } from '../support/domain.js';
import { type Harness, onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import { createSchema, dialectOf, openTrees, type Rows, Tree } from '../support/trees.js';

const TENANTS = ['ann', 'bob', 'cat'];
const storage = new AsyncLocalStorage<string>();
const tenant = () => storage.getStore() ?? 'nobody';

/** Runs a request for each tenant, all at once. */
const asEach = <T>(request: (name: string, at: number) => Promise<T>) =>
  Promise.all(TENANTS.map((name, at) => storage.run(name, request, name, at)));

/** Notes which functions were called, and each call that was made for another than the running tenant. */
function witness() {
  const [called, strays] = [new Set<string>(), [] as string[]];
  return {
    called,
    strays,
    see: (what: string, owner: unknown): void => {
      called.add(what);
      if (owner !== tenant()) strays.push(`${what} of ${String(owner)} as ${tenant()}`);
    },
  };
}

/** Each tenant's text is stored under its name, as under its own encryption key. */
async function withLedgers(harness: Harness, more: { sqlCells?: boolean; sql?: string[] } = {}) {
  const { table, int, text, custom } = dialectOf(harness);
  const { see, called, strays } = witness();
  await createSchema(
    harness,
    `create table ledgers (id varchar(40) primary key, version integer, owner varchar(40), editor varchar(40),
       memo varchar(40), code varchar(40) unique)`,
    `create table entries (ledger_id varchar(40), name varchar(40), place integer, owner varchar(40), editor varchar(40),
       primary key (ledger_id, name), unique (ledger_id, place))`,
    more.sql ?? [],
  );
  /** Its values begin with their tenant's name. */
  const sealed = custom<{ data: string; driverData: string }>({
    dataType: () => 'varchar(40)',
    toDriver(value) {
      see('toDriver', value.slice(0, 3));
      return `${tenant()}:${value}`;
    },
    fromDriver(cell) {
      see('fromDriver', cell.slice(0, 3));
      return cell.slice(4);
    },
  });
  const stamp = () =>
    more.sqlCells ? sql`${sql.param('', { mapToDriverValue: tenant })}` : tenant();
  const stamps = () => ({ owner: text().$defaultFn(stamp), editor: text().$onUpdate(stamp) });
  const logged: { params: string; as: string }[] = [];
  const logQuery = (_: string, params: unknown[]) =>
    logged.push({ params: JSON.stringify(params), as: tenant() });
  const app = openTrees(
    harness,
    {
      table: table('ledgers', {
        id: sealed().primaryKey(),
        version: int(),
        ...stamps(),
        memo: sealed(),
        code: text(),
      }),
      children: {
        entries: {
          table: table('entries', {
            ledgerId: sealed(),
            name: sealed(),
            place: int(),
            ...stamps(),
          }),
          parentId: 'ledgerId',
          key: ['name'],
          orderBy: ['place'],
        },
      },
      toRows({ id, rows }) {
        see('toRows', id);
        return {
          root: { memo: rows.root.memo, code: rows.root.code },
          entries: rows.entries.map(({ name }: Rows, place: number) => ({ name, place })),
        };
      },
      fromRows(rows: Rows) {
        see('fromRows', rows.root.id);
        return new Tree(rows.root.id, rows);
      },
    },
    { storeOptions: { logger: { logQuery } } },
  );
  return {
    ...app,
    called,
    strays,
    logged,
    /** Who made and who last changed each row of each tenant's ledger. */
    stamps: () =>
      asEach(async (name) => {
        const { root, entries } = await app.load(name);
        return [...new Set([root, ...entries].flatMap((row) => [row.owner, row.editor]))].join();
      }),
  };
}

const ledger = (name: string, code: string | null = null) => ({
  root: { memo: `${name} memo`, code },
  entries: ['a', 'b', 'c'].map((each) => ({ name: `${name} ${each}` })),
});

/** Updates, swaps, deletes and inserts. */
function rework({ root, entries }: Rows, tree: Tree): void {
  tree.grow();
  tree.grow();
  root.memo = `${root.memo as string}!`;
  entries.reverse().splice(1, 1, { name: `${entries[1].name as string}+` });
}

onStores({}, (harness) => {
  test("a column's defaults, its type and the mapping run as their own tenant", async () => {
    const { create, edit, load, stamps, called, strays } = await withLedgers(harness);
    await asEach((name) => create(name, ledger(name)));
    expect(await stamps()).toEqual(TENANTS);
    await asEach((name) => edit(name, ({ root }) => (root.memo = `${name} memo?`)));
    await asEach((name) => edit(name, rework));
    expect(await stamps()).toEqual(TENANTS);
    expect(await asEach(async (name) => (await load(name)).root.memo)).toEqual(
      TENANTS.map((name) => `${name} memo?!`),
    );
    await asEach((name) => edit(name, (_, tree) => tree.grow()));
    expect(strays).toEqual([]);
    expect(called.size).toBe(harness.can.sql ? 4 : 2);
  });

  test('so they do for aggregates that are removed, and added again', async () => {
    const { trees, create, edit, stamps, strays } = await withLedgers(harness);
    await asEach((name) => create(name, ledger(name)));
    await asEach((name) => edit(name, (_, tree) => trees.remove(tree)));
    await asEach((name) => create(name, ledger(name)));
    expect([await stamps(), strays]).toEqual([TENANTS, []]);
  });

  test('and for the neighbours of a unit that has lost its race', async () => {
    const { create, edit, stamps, strays } = await withLedgers(harness);
    await asEach((name) => create(name, ledger(name)));
    const outcomes = await asEach((name) =>
      Promise.allSettled([edit(name, rework), name === 'ann' && edit(name, rework)]),
    );
    expect(outcomes.flat().filter(({ status }) => status === 'rejected')).toHaveLength(1);
    expect([await stamps(), strays]).toEqual([TENANTS, []]);
  });

  test.each(['the commit', 'a flush', 'a search', 'a nested unit'])(
    'an aggregate keeps the context of the joined unit that added or loaded it, when %s writes it',
    async (writer) => {
      const { uow, trees, create, edit, stamps, strays } = await withLedgers(harness);
      const write = {
        'a flush': () => uow.flush(),
        'a search': () => trees.findBy({ code: 'none' }),
        'a nested unit': () => uow.run(() => undefined, { propagation: 'nested' }),
      }[writer];
      for (const request of [
        (name: string) => create(name, ledger(name)),
        (name: string) => edit(name, rework),
      ]) {
        await uow.run(async () => {
          for (const name of TENANTS) await storage.run(name, request, name);
          await storage.run('dan', async () => write?.());
        });
      }
      expect([await stamps(), strays]).toEqual([TENANTS, []]);
    },
  );

  test('aggregates of several tenants can be removed by one unit', async () => {
    const { uow, trees, create, edit, strays } = await withLedgers(harness);
    await asEach((name) => create(name, ledger(name)));
    await uow.run(() => asEach((name) => edit(name, (_, tree) => trees.remove(tree))));
    expect(await asEach((name) => trees.find(name))).toEqual(TENANTS.map(() => undefined));
    expect(strays).toEqual([]);
  });

  test("so do the functions of an event-sourced class, a job's codec, handlers and callbacks", async () => {
    const { see, called, strays } = witness();
    class Name {
      constructor(readonly text: string) {}
    }
    const seeing = <T>(what: string, owner: unknown, result: T) => (see(what, owner), result);
    const codec = defineCodec({
      name: 'Name',
      class: Name,
      encode: ({ text }) => seeing('encode', text, text),
      decode: (text) => seeing('decode', text, new Name(text)),
    });
    const schema = z.custom<Name>().refine(async ({ text }) => seeing('schema', text, true));
    const classOf = (upcasters: ((name: Name) => Name)[]) =>
      class extends EventSourcedAggregate<{ type: 'Signed'; data: Name }, Name[]> {
        static readonly type = 'book';
        static readonly codecs = [codec];
        static readonly events = { Signed: { schema, upcasters } };
        protected initialState(): Name[] {
          return seeing('initialState', this.id, []);
        }
        protected evolve(names: Name[], { data }: { type: 'Signed'; data: Name }) {
          return seeing('evolve', data.text, [...names, data]);
        }
        sign() {
          this.record({ type: 'Signed', data: new Name(this.id) });
          return this;
        }
      };
    const [Old, Book] = [classOf([]), classOf([(name) => seeing('upcaster', name.text, name)])];
    const older = harness.open().uow;
    await asEach((name) => older.run(() => older.repository(Old).add(new Old(name).sign())));

    const { uow } = harness.open();
    const books = uow.repository(Book, { snapshots: { every: 1, stateVersion: 1 } });
    const reminder = job<Name>(uow, 'reminder');
    for (const phase of ['beforeCommit', 'afterCommit', 'afterCompletion'] as const)
      uow.on('Signed' as never, ({ aggregateId }: Rows) => see(phase, aggregateId), { phase });
    uow.on('Signed' as never, ({ aggregateId }: Rows) => see('background', aggregateId), {
      background: true,
    });
    const sign = (name: string) =>
      uow.run(
        async () => {
          (await books.get(name)).sign();
          reminder.schedule(new Name(name));
          uow.register({ beforeCompletion: () => see('beforeCompletion', name) });
          uow.afterCommit(() => see('callback', name));
        },
        { idempotencyKey: crypto.randomUUID() },
      );
    for (let round = 0; round < 2; round++) {
      await asEach(sign);
      await uow.idle();
    }
    await asEach((name) =>
      uow.run(() => books.redact(name, ({ data }) => seeing('redact', data.text, data))),
    );
    expect(strays).toEqual([]);
    expect([...called].sort().join(' ')).toBe(
      'afterCommit afterCompletion background beforeCommit beforeCompletion callback ' +
        'decode encode evolve initialState redact schema upcaster',
    );
  });

  test('a default that counts is asked once for each row, though a neighbour fails the commit', async () => {
    const { table, int, text } = dialectOf(harness);
    await createSchema(
      harness,
      'create table roots (id integer primary key, version integer, made integer, edited integer, label varchar(40) not null)',
    );
    const counts = new Map<string, number>();
    const count = () => counts.set(tenant(), (counts.get(tenant()) ?? 0) + 1).get(tenant())!;
    const { uow, create, edit, load } = openTrees(harness, {
      table: table('roots', {
        id: int().primaryKey(),
        version: int(),
        made: int().$defaultFn(count),
        edited: int().$onUpdate(count),
        label: text().notNull(),
      }),
    });
    const together = (request: (id: string) => Promise<unknown>) =>
      Promise.all([
        asEach((_, at) => request(String(at + 1))),
        expect(create('9', { root: { label: null } })).rejects.toThrow(NotNullViolationError),
      ]);
    await together((id) => create(id, { root: { label: 'a' } }));
    await together((id) => edit(id, ({ root }) => (root.label = 'b')));
    for (const id of '123') expect((await load(id)).root).toMatchObject({ made: 1, edited: 3 });
    await storage.run('ann', edit, '1', async ({ root }) => {
      root.label = 'c';
      await uow.flush();
      root.label = 'd';
    });
    expect((await load('1')).root.edited).toBe(5);
  });

  test('listeners, resources and onError run as their own tenant', async () => {
    const { see, called, strays } = witness();
    await using uow = createUnitOfWork({
      store: harness.store(),
      onError: (error) => see('onError', (error as Error).message),
    });
    const counters = uow.repository(Counter);
    for (const type of ['begin', 'commit', 'rollback'] as const)
      uow.lifecycle.on(type, ({ name }) => see(type, name));
    uow.on('Added' as never, ({ aggregateId }: Rows) => Promise.reject(new Error(aggregateId)));
    const made = uow.resource({ create: tenant, cleanup: (name) => see('cleanup', name) });
    const add = (name: string) => uow.run(() => counters.add(Counter.with(made(), 1)), { name });
    await asEach(add);
    await asEach((name) => expect(add(name)).rejects.toThrow(ConcurrencyError));
    expect([[...called].sort(), strays]).toEqual([
      ['begin', 'cleanup', 'commit', 'onError', 'rollback'],
      [],
    ]);
  });

  test('an object of a custom type is encoded as its writer, whoever searches past it', async () => {
    const { table, int, custom } = dialectOf(harness);
    const { see, strays } = witness();
    await createSchema(
      harness,
      'create table roots (id integer primary key, version integer, card varchar(40))',
    );
    const card = custom<{ data: { of: string }; driverData: string }>({
      dataType: () => 'varchar(40)',
      toDriver: ({ of }) => (see('toDriver', of), of),
      fromDriver: (of) => ({ of }),
    });
    const { create, trees } = openTrees(harness, {
      table: table('roots', { id: int().primaryKey(), version: int(), card: card() }),
    });
    await asEach((of, at) => create(String(at + 1), { root: { card: { of } } }));
    const found = await asEach((of) => trees.findBy({ card: { of } }));
    expect([found.flat().map(({ id }) => id), strays]).toEqual([['1', '2', '3'], []]);
  });
});

onStores({ sql: true }, (harness) => {
  const { table, int, text, custom, versionTrigger } = dialectOf(harness);

  test('a parameter in the SQL that a default gives is encoded as its own tenant', async () => {
    const { create, edit, stamps } = await withLedgers(harness, { sqlCells: true });
    await asEach((name) => create(name, ledger(name)));
    await asEach((name) => edit(name, rework));
    expect(await stamps()).toEqual(TENANTS);
  });

  test("a value's toJSON runs as its own tenant, even where the driver calls it", async () => {
    const onPostgres = harness.can.errorsAbort;
    await createSchema(
      harness,
      'create table roots (id integer primary key, version integer, info json)',
    );
    const onServer = onPostgres ? pg.json() : my.json();
    const info = harness.can.server ? (onServer as never) : lite.text({ mode: 'json' });
    const { create, load } = openTrees(harness, {
      table: table('roots', { id: int().primaryKey(), version: int(), info }),
    });
    // PostgreSQL sends a statement differently once it is prepared.
    for (const round of '123') {
      await asEach((_, at) =>
        create(`${round}${at}`, { root: { info: { by: { toJSON: tenant } } } }),
      );
      expect(
        await asEach(async (_, at) => JSON.stringify((await load(`${round}${at}`)).root.info)),
      ).toEqual(TENANTS.map((name): unknown => expect.stringContaining(name)));
    }
  });

  test('units that are written one by one after a refusal keep their tenants', async () => {
    const { create, lines, strays } = await withLedgers(harness);
    await asEach((name, at) => create(name, ledger(name, at ? 'taken' : null)).catch(() => 0));
    const rows = await lines('select id, owner, editor from ledgers order by id');
    expect(rows).toEqual(['ann:ann ann ann', 'bob:bob bob bob']);
    expect(strays).toEqual([]);
  });

  test('versions that a trigger has set are read back as their own tenants', async () => {
    const sql = versionTrigger('ledgers', 'old.version + 1');
    const { create, edit, trees, strays } = await withLedgers(harness, { sql });
    await asEach((name) => create(name, ledger(name)));
    await asEach((name) => edit(name, rework));
    expect(await asEach(async (name) => (await trees.get(name)).version)).toEqual([3, 3, 3]);
    expect(strays).toEqual([]);
  });

  test("Drizzle's logger hears of one unit's statement as its tenant, and of a shared one as none", async () => {
    const { create, edit, logged } = await withLedgers(harness);
    await asEach((name) => create(name, ledger(name)));
    await asEach((name) => edit(name, rework));
    await storage.run('bob', edit, 'bob', rework);
    await asEach((name) => edit(name, (rows) => name === 'cat' && rows.entries.pop()));
    const expected = logged.map(({ params }) => {
      const [only = '', ...others] = TENANTS.filter((name) => params.includes(name));
      return { params, as: others.length > 0 ? 'nobody' : only };
    });
    expect(logged).toEqual(expected);
    expect(logged.map(({ as }) => as)).toEqual(expect.arrayContaining(['bob', 'cat', 'nobody']));
  });

  test('onBegin runs as the tenant whose unit begins, though that had to wait', async () => {
    const { see, called, strays } = witness();
    const onBegin = (_: unknown, { name }: Rows) => see('onBegin', name);
    const pool = harness.can.server ? { poolSize: 1 } : {};
    const { uow, write } = harness.open({ storeOptions: { onBegin, ...pool } });
    await asEach((name, at) => uow.run(() => write(at), { name }));
    expect([[...called], strays]).toEqual([['onBegin'], []]);
  });

  describe.each<[string, (id: string) => unknown]>([
    ['text', (id) => `${tenant()}:${id}`],
    ['SQL', (id) => sql`${sql.param(id, { mapToDriverValue: () => `${tenant()}:${id}` })}`],
  ])("an id whose type puts it under its tenant's name, as %s", (_, toDriver) => {
    test('gives each tenant its own row, when all load the same id at once', async () => {
      await createSchema(
        harness,
        'create table roots (id varchar(40) primary key, version integer, label varchar(40))',
        `insert into roots values ${TENANTS.map((name) => `('${name}:1', 1, '${name}')`).join()}`,
      );
      const id = custom<{ data: string; driverData: unknown }>({
        dataType: () => 'varchar(40)',
        toDriver,
        fromDriver: (cell) => String(cell).replace(`${tenant()}:`, ''),
      });
      const { uow, trees, counters } = openTrees(harness, {
        table: table('roots', { id: id().primaryKey(), version: int(), label: text() }),
      });
      // SQLite shares loads only after a commit of many events.
      await uow.run(() => counters.add(Counter.with('c', ...Array<number>(40).fill(1))));
      const started = TENANTS.map(() => latch());
      const found = await asEach((_, at) =>
        uow.run(async () => {
          started[at]!.open();
          await Promise.all(started.map(({ opened }) => opened));
          const both = await Promise.all([trees.find('1'), trees.find('2')]);
          return both.map((tree) => tree?.rows.root.label);
        }),
      );
      expect(found).toEqual(TENANTS.map((name) => [name, undefined]));
    });
  });
});
