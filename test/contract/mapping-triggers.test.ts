// What triggers see of a save, and saves under triggers that the catalog does not show.
import { randomBytes } from 'node:crypto';
import { UniqueViolationError } from 'aftercommit';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SNAKE_CASE } from '../support/drizzle.js';
import { type Harness, onStores, type OpenOptions } from '../support/harness.js';
import { rejection } from '../support/latch.js';
import { openStore } from '../support/open-store.js';
import { MYSQL } from '../support/store-kinds.js';
import {
  createSchema,
  dialectOf,
  openTrees,
  ROOTS,
  rootsOf,
  type Rows,
  type Tree,
} from '../support/trees.js';

const ROLES = ['owner', 'editor', 'viewer'] as const;
const ROLE_LIST = ROLES.map((role) => `'${role}'`).join();

/** The database's own kind of enum, and Drizzle's. */
function enumOf({ kind }: Harness) {
  if (kind === 'mysql') return { type: `enum(${ROLE_LIST})`, column: my.mysqlEnum(ROLES) };
  if (kind === 'postgres') {
    const setUp = `do $$ begin create type member_role as enum (${ROLE_LIST}); exception when duplicate_object then end $$`;
    return { type: 'member_role', column: pg.pgEnum('member_role', ROLES)(), setUp };
  }
  return { type: `text check (role in (${ROLE_LIST}))`, column: lite.text({ enum: ROLES }) };
}

interface Members {
  type: string;
  column: unknown;
  setUp?: string;
  nullable?: boolean;
  audited?: boolean;
  more?: string[];
  open?: () => Promise<OpenOptions>;
}

/** Two members of a team, who are to swap their roles. */
async function withMembers(harness: Harness, roles: unknown[], options: Members) {
  const { table, int, trigger } = dialectOf(harness);
  const { type, column, setUp, nullable, audited = true, more = [], open } = options;
  const asText = harness.can.errorsAbort ? 'new.role::text' : 'new.role';
  await createSchema(
    harness,
    setUp ?? [],
    ROOTS,
    `create table members (id integer primary key, root_id integer,
       role ${nullable ? type : type.replace(/( check.*)?$/, ' not null$1')}, unique (root_id, role))`,
    'create table audit (role varchar(40))',
    audited ? trigger('members', 'update', `insert into audit values (${asText})`) : [],
    more,
  );
  const members = table('members', {
    id: int().primaryKey(),
    rootId: int(),
    role: column as never,
  });
  const { create, edit, lines } = openTrees(
    harness,
    { table: rootsOf(harness), children: { members: { table: members, parentId: 'rootId' } } },
    await open?.(),
  );
  await create('1', { members: roles.map((role, at) => ({ id: at + 1, role })) });
  return {
    lines,
    swap: () => edit('1', ({ members: [a, b] }) => ([a.role, b.role] = [b.role, a.role])),
    roles: () => lines('select role from members order by id'),
    /** What the trigger saw beside the two roles. */
    standIns: async () =>
      (await lines('select role from audit')).filter((role) => !roles.map(String).includes(role)),
  };
}

async function expectNoOrder(swapping: Promise<unknown>): Promise<void> {
  const error = await rejection(swapping);
  expect(error).toBeInstanceOf(UniqueViolationError);
  expect(String(error)).toMatch(/No order of writes.*let one of its columns be NULL/);
}

onStores({ sql: true }, (harness) => {
  const { table, int, text, flag, trigger, onlyOne } = dialectOf(harness);
  const PAIR = ['editor', 'viewer'];

  describe('rows that swap a unique value under a trigger', () => {
    test('pass through NULL, and no other member of their enum', async () => {
      const app = await withMembers(harness, PAIR, { ...enumOf(harness), nullable: true });
      await app.swap();
      expect([await app.roles(), await app.standIns()]).toEqual([['viewer', 'editor'], ['null']]);
    });

    test('are refused if their column takes nothing but members', async () => {
      const app = await withMembers(harness, PAIR, enumOf(harness));
      await expectNoOrder(app.swap());
      expect([await app.roles(), await app.standIns()]).toEqual([PAIR, []]);
    });

    test('pass through nonsense if only the Drizzle schema has the enum', async () => {
      const options = { length: 40, enum: ROLES };
      const onServer = harness.can.errorsAbort ? pg.varchar(options) : my.varchar(options);
      const column = harness.can.server ? onServer : lite.text(options);
      const app = await withMembers(harness, PAIR, { type: 'varchar(40)', column });
      await app.swap();
      expect(await app.roles()).toEqual(['viewer', 'editor']);
      expect(await app.standIns()).toEqual([expect.stringMatching(/^~/)]);
    });

    test('never hold another letter, if their codes are letters', async () => {
      const app = await withMembers(harness, ['a', 'b'], { type: 'char(1)', column: text() });
      await app.swap();
      expect(await app.standIns()).toEqual([expect.stringMatching(/^\W/)]);
    });

    test('never hold the next number, which may be the next rank', async () => {
      const app = await withMembers(harness, [1, 2], { type: 'smallint', column: int() });
      await app.swap();
      expect(await app.roles()).toEqual(['2', '1']);
      expect((await app.standIns()).map((rank) => Math.abs(Number(rank)) > 90)).toEqual([true]);
    });

    test('are refused if a check lists their numbers', async () => {
      const type = 'integer check (role in (1, 2, 3))';
      const app = await withMembers(harness, [1, 2], { type, column: int() });
      await expectNoOrder(app.swap());
    });

    test('never hold a NULL that would cut the rows of another table loose', async () => {
      const own = enumOf(harness);
      const app = await withMembers(harness, PAIR, {
        ...own,
        nullable: true,
        more: [
          `create table grants (root_id integer, role ${own.type},
             foreign key (root_id, role) references members (root_id, role) on update cascade)`,
        ],
      });
      await harness.database.query("insert into grants values (1, 'editor'), (1, 'viewer')");
      await expectNoOrder(app.swap());
      expect((await app.lines('select role from grants')).sort()).toEqual(PAIR);
    });
  });

  test('where nothing can see a stand-in, rows still swap the members of an enum', async () => {
    const app = await withMembers(harness, PAIR, { ...enumOf(harness), audited: false });
    await app.swap();
    expect(await app.roles()).toEqual(['viewer', 'editor']);
  });

  test('a trigger on inserts alone does not keep rows from swapping the members of an enum', async () => {
    const more = [trigger('members', 'insert', "insert into audit values ('joined')")].flat();
    const app = await withMembers(harness, PAIR, { ...enumOf(harness), audited: false, more });
    await app.swap();
    expect(await app.roles()).toEqual(['viewer', 'editor']);
    expect(await app.standIns()).toEqual(['joined', 'joined']);
  });

  test('a trigger never sees a flag lowered that is to stay raised', async () => {
    await createSchema(
      harness,
      ROOTS,
      'create table items (id integer primary key, root_id integer not null, chosen boolean not null)',
      onlyOne('one_chosen', 'items', 'root_id', 'chosen'),
      'create table audit (chosen boolean)',
      trigger('items', 'update', 'insert into audit values (new.chosen)'),
    );
    const items = table('items', { id: int().primaryKey(), rootId: int(), chosen: flag() });
    const children = { items: { table: items, parentId: 'rootId' } };
    const { trees, create, edit } = openTrees(harness, { table: rootsOf(harness), children });
    for (const id of [1, 2]) await create(String(id), { items: [{ id, chosen: true }] });
    const trading = edit('1', async (rows) => {
      const other = (await trees.get('2')).rows;
      [rows.items, other.items] = [other.items, rows.items];
    });
    await expectNoOrder(trading);
  });
});

/** An account of the test's own that may read and write its database, and not list its triggers. */
async function unprivileged({ database }: Harness, logQuery?: (query: string) => void) {
  const url = new URL(database.address);
  const name = `app_${randomBytes(6).toString('hex')}`;
  // An anonymous account at localhost would come before one at any host.
  const accounts = `'${name}'@'%', '${name}'@'localhost'`;
  await database.query(`create user ${accounts}`);
  onTestFinished(async () => {
    await database.query(`drop user ${accounts}`);
  });
  await database.query(
    `grant select, insert, update, delete on ${url.pathname.slice(1)}.* to ${accounts}`,
  );
  Object.assign(url, { username: name, password: '' });
  const options = { ...SNAKE_CASE, migrate: false, ...(logQuery && { logger: { logQuery } }) };
  return { store: openStore('mysql', url.href, options) };
}

/** @param hide Gives the table that has the trigger, and the way to `roots` from which it cannot be seen. */
function underHiddenTriggers(
  harness: Harness,
  hide: (logQuery: (query: string) => void) => Promise<{ stored: string; options: OpenOptions }>,
): void {
  const { versionTrigger } = dialectOf(harness);
  const growTwice = (_: Rows, tree: Tree) => {
    tree.grow();
    tree.grow();
  };

  async function withRoots(next: string | undefined) {
    const sent: string[] = [];
    const { stored, options } = await hide((query) => sent.push(query));
    if (next) await createSchema(harness, versionTrigger(stored, next));
    const app = openTrees(harness, { table: rootsOf(harness) }, options);
    await app.create('1', {});
    return {
      ...app,
      stored,
      sent,
      versions: async () => [
        (await app.trees.get('1')).version,
        ...(await app.trees.history('1')).map(({ version }) => version),
      ],
    };
  }

  test('that raises the version by one leaves it behind no event', async () => {
    const { edit, versions } = await withRoots('old.version + 1');
    await edit('1', (_, tree) => tree.grow());
    await edit('1', growTwice);
    expect(await versions()).toEqual([4, 2, 3, 4]);
    await edit('1', growTwice);
    expect(await versions()).toEqual([6, 2, 3, 4, 5, 6]);
  });

  test('that sets it further ahead is followed, across a flush', async () => {
    const { uow, edit, versions } = await withRoots('old.version + 10');
    await edit('1', async (_, tree) => {
      tree.grow();
      await uow.flush();
      tree.grow();
    });
    expect(await versions()).toEqual([21, 2, 12]);
  });

  test('that has already left it behind is caught up with', async () => {
    const { edit, stored, versions } = await withRoots(undefined);
    await edit('1', growTwice);
    await harness.database.query('update roots set version = 2');
    await createSchema(harness, versionTrigger(stored, 'old.version + 1'));
    await edit('1', growTwice);
    expect(await versions()).toEqual([5, 2, 3, 4, 5]);
  });

  test('is looked for once, and then costs no query if there is none', async () => {
    const { edit, sent } = await withRoots(undefined);
    const counts: number[] = [];
    for (let round = 0; round < 4; round++) {
      sent.length = 0;
      await edit('1', growTwice);
      counts.push(sent.length);
    }
    expect([counts[0], Math.min(...counts)]).toEqual([3, 2]);
  });
}

onStores(MYSQL, (harness) => {
  describe('a trigger that the account may not list', () => {
    underHiddenTriggers(harness, async (logQuery) => {
      await createSchema(harness, ROOTS);
      return { stored: 'roots', options: await unprivileged(harness, logQuery) };
    });

    test('sees no third member of an enum', async () => {
      const open = () => unprivileged(harness);
      const app = await withMembers(harness, ['editor', 'viewer'], { ...enumOf(harness), open });
      await expectNoOrder(app.swap());
    });
  });
});

onStores({ server: true }, (harness) => {
  describe('a trigger on the table under a view', () => {
    underHiddenTriggers(harness, async (logQuery) => {
      await createSchema(harness, ROOTS.replace('roots', 'stored_roots'));
      await harness.database.query('create view roots as select * from stored_roots');
      onTestFinished(async () => {
        await harness.database.query('drop view roots');
      });
      return { stored: 'stored_roots', options: { storeOptions: { logger: { logQuery } } } };
    });
  });
});
