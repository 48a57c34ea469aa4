// Random units leave the same tables, whether they commit one by one, together, or after a flush.
import { AsyncLocalStorage } from 'node:async_hooks';
import { job } from 'aftercommit/jobs';
import { sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Harness, onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import { createSchema, dialectOf, openTrees, type Rows, Tree } from '../support/trees.js';
import { seeded } from '../support/values.js';

const storage = new AsyncLocalStorage<string>();
const tenant = () => storage.getStore() ?? 'nobody';

/** Such as a statement for many rows could take for something else than one for a single row does. */
const VALUES = {
  note: [null, '', 'NULL', '007', '1e3', "it's", 'a,"b"\\', '{x}', ' é😀 ', '?', '$1'],
  amount: [null, 0, -1, 0.1, 1e21, 1 / 3],
  big: [null, 0n, -5n, 2n ** 53n + 1n, 2n ** 63n - 1n],
  open: [null, true, false],
  at: [null, new Date(1_000), new Date('2031-02-03T04:05:06.789Z')],
  info: [null, {}, [], [1, [2]], { a: '"\\' }, 12, true],
  secret: [null, '', 'a', 'b'],
};
type Name = keyof typeof VALUES;

/** Their types in SQL and in Drizzle. */
function typesOf({ kind }: Harness): Record<'amount' | 'big' | 'at' | 'info', [string, unknown]> {
  if (kind === 'postgres') {
    return {
      amount: ['float8', pg.doublePrecision()],
      big: ['bigint', pg.bigint({ mode: 'bigint' })],
      at: ['timestamp(3)', pg.timestamp()],
      info: ['jsonb', pg.jsonb()],
    };
  }
  if (kind === 'mysql') {
    return {
      amount: ['double', my.double()],
      big: ['bigint', my.bigint({ mode: 'bigint' })],
      at: ['datetime(3)', my.datetime({ fsp: 3 })],
      info: ['json', my.json()],
    };
  }
  return {
    amount: ['real', lite.real()],
    big: ['blob', lite.blob({ mode: 'bigint' })],
    at: ['integer', lite.integer({ mode: 'timestamp_ms' })],
    info: ['text', lite.text({ mode: 'json' })],
  };
}

async function openShop(harness: Harness) {
  const { table, int, text, flag, serial, custom, SERIAL } = dialectOf(harness);
  const typed = Object.entries(typesOf(harness)).map(([name, [type]]) => `${name} ${type}`);
  const unicode = harness.kind === 'mysql' ? 'character set utf8mb4' : '';
  const common = `note varchar(40) ${unicode}, ${typed.join()}, open boolean, secret varchar(40),
    owner varchar(40), editor varchar(40), answer integer, state varchar(40) default 'new'`;
  await createSchema(
    harness,
    `create table orders (id integer primary key, version integer, ${common})`,
    `create table parcels (id ${SERIAL}, order_id integer not null, label varchar(40) not null, place integer not null,
       ${common}, unique (order_id, place), foreign key (order_id) references orders (id))`,
    `create table items (parcel_id integer not null, sku varchar(40) not null, qty integer not null, ${common},
       primary key (parcel_id, sku), foreign key (parcel_id) references parcels (id))`,
  );
  const sealed = custom<{ data: string; driverData: string }>({
    dataType: () => 'varchar(40)',
    toDriver: (value) => `${tenant()}:${value}`,
    fromDriver: (cell) => cell.replace(`${tenant()}:`, ''),
  });
  const columns = () => ({
    ...(Object.fromEntries(
      Object.entries(typesOf(harness)).map(([name, [, column]]) => [name, column]),
    ) as object),
    note: text(),
    open: flag(),
    secret: sealed(),
    owner: text().$defaultFn(tenant),
    editor: text().$onUpdate(tenant),
    answer: int().$onUpdate(() => (harness.can.sql ? sql`40 + ${tenant().length}` : 42)),
    state: text().default('new'),
  });
  const items = {
    table: table('items', { parcelId: int(), sku: text(), qty: int().notNull(), ...columns() }),
    parentId: 'parcelId',
    key: ['sku'],
  };
  const own = { id: serial(), orderId: int(), label: text(), place: int() };
  const parcels = {
    table: table('parcels', { ...own, ...columns() }),
    parentId: 'orderId',
    key: ['label'],
    orderBy: ['place'],
    children: { items },
  };
  const values = (row: Rows) =>
    Object.fromEntries(Object.keys(VALUES).map((name) => [name, row[name]]));
  return openTrees(harness, {
    table: table('orders', { id: int().primaryKey(), version: int(), ...columns() }),
    children: { parcels },
    toRows: ({ rows }) => ({
      root: values(rows.root),
      parcels: rows.parcels.map((parcel: Rows, place: number) => ({
        ...values(parcel),
        label: parcel.label,
        place,
        items: parcel.items.map((item: Rows) => ({
          ...values(item),
          sku: item.sku,
          qty: item.qty,
        })),
      })),
    }),
  });
}

const one = <T>(items: readonly T[], pick: number) => items[pick % (items.length || 1)];
const itemsOf = ({ parcels }: Rows): Rows[] => parcels.flatMap(({ items }: Rows) => items);

interface Step {
  do: keyof typeof CHANGES | 'record' | 'schedule' | 'cancel' | 'pause';
  pick: number;
  name: Name;
  value: number;
}

const valueOf = ({ name, value }: Step) => ({
  [name]: structuredClone(one<unknown>(VALUES[name], value)),
});

/** `fresh` is a name that no row has had. */
const CHANGES = {
  setRoot: ({ root }, step) => Object.assign(root, valueOf(step)),
  setAll(rows, step) {
    for (const [at, row] of [...rows.parcels, ...itemsOf(rows)].entries())
      Object.assign(row, valueOf({ ...step, value: step.value + at }));
  },
  setItem: (rows, step) => Object.assign(one(itemsOf(rows), step.pick) ?? {}, valueOf(step)),
  addParcel: ({ parcels }, step, fresh) =>
    parcels.splice(step.pick % 3, 0, {
      ...valueOf(step),
      label: fresh,
      items: [{ ...valueOf(step), sku: fresh, qty: 1 }],
    }),
  addItem: ({ parcels }, step, fresh) =>
    one<Rows>(parcels, step.pick)?.items.push({ ...valueOf(step), sku: fresh, qty: 1 }),
  dropParcel: ({ parcels }, { pick }) => parcels.splice(pick % 3, 1),
  dropItem: ({ parcels }, { pick }) => one<Rows>(parcels, pick)?.items.pop(),
  reverse: ({ parcels }) => parcels.reverse(),
} satisfies Record<string, (rows: Rows, step: Step, fresh: string) => unknown>;

const anyStep: fc.Arbitrary<Step> = fc.record({
  do: fc.constantFrom(
    ...(Object.keys(CHANGES) as Step['do'][]),
    ...(['addParcel', 'setAll', 'record', 'schedule', 'cancel', 'pause'] as const),
  ),
  pick: fc.nat(11),
  name: fc.constantFrom(...(Object.keys(VALUES) as Name[])),
  value: fc.nat(10),
});
const anyUnit = fc.record({
  steps: fc.array(anyStep, { minLength: 1, maxLength: 6 }),
  end: fc.constantFrom('commit', 'commit', 'commit', 'commit', 'key', 'remove', 'throw', 'invalid'),
});
type Unit = typeof anyUnit extends fc.Arbitrary<infer T> ? T : never;
/** Each unit of a round has an order, and a tenant, of its own. */
const anyRounds = fc.array(fc.array(anyUnit, { minLength: 3, maxLength: 6 }), {
  minLength: 3,
  maxLength: 4,
});

const WAYS = ['one by one', 'together', 'after a flush', 'with flushes in between'] as const;
type Way = (typeof WAYS)[number];

onStores({}, (harness) => {
  test('random units leave the same rows, however they are committed', async () => {
    const { uow, trees } = await openShop(harness);
    const reminder = job<string>(uow, 'reminder');
    /** Each run has orders of its own, from this id on. */
    let first = 0;
    const tenantAt = (at: number) => 't'.repeat(at + 1);

    async function perform({ steps, end }: Unit, id: string, round: number, way: Way) {
      const tree = (await trees.find(id)) ?? new Tree(id, { root: {}, parcels: [] });
      trees.add(tree);
      for (const [at, step] of steps.entries()) {
        const key = `${id} ${step.pick % 2}`;
        if (step.do === 'record') tree.grow();
        else if (step.do === 'schedule')
          reminder.schedule(`${round} ${at}`, { key, at: new Date(2e12) });
        else if (step.do === 'cancel') reminder.cancel(key);
        else if (step.do === 'pause') await Promise.resolve();
        else CHANGES[step.do](tree.rows, step, `r${round}s${at}`);
        if (way === 'with flushes in between') await uow.flush();
      }
      if (end === 'remove') trees.remove(tree);
      if (end === 'invalid')
        tree.rows.parcels.push({ label: 'x', items: [{ sku: 'x', qty: null }] });
      if (way === 'after a flush') await uow.flush();
      if (end === 'throw') throw new RangeError('no');
    }

    /** Gives what each unit was told. */
    async function play(units: Unit[], round: number, way: Way): Promise<string[]> {
      const done = units.map(() => latch());
      const run = (unit: Unit, at: number) => {
        const id = String(first + at);
        const body = async () => {
          await perform(unit, id, round, way).finally(done[at]!.open);
          if (way === 'together') await Promise.all(done.map(({ opened }) => opened));
        };
        const options = unit.end === 'key' ? { idempotencyKey: `${id} ${round}` } : {};
        return storage
          .run(tenantAt(at), () => uow.run(body, options))
          .then(
            () => 'ok',
            (error: unknown) => (error as Error).name,
          );
      };
      if (way === 'together') return Promise.all(units.map(run));
      const told: string[] = [];
      for (const [at, unit] of units.entries()) told.push(await run(unit, at));
      return told;
    }

    /** All that is stored for one order, without the keys that differ from run to run. */
    async function stored(at: number): Promise<Rows> {
      const id = String(first + at);
      const events = (await trees.history(id)).map(({ version }) => version);
      if (!harness.can.sql) {
        const rows = await storage.run(tenantAt(at), async () => (await trees.find(id))?.rows);
        return { events, rows: rows ? [rows.root, ...rows.parcels, ...itemsOf(rows)] : [] };
      }
      const query = (text: string) => harness.database.query(text);
      const rows = [
        ...(await query(`select * from orders where id = ${id}`)),
        ...(await query(`select * from parcels where order_id = ${id} order by label`)),
        ...(await query(`select label, items.* from items join parcels on id = parcel_id
          where order_id = ${id} order by label, sku`)),
      ];
      const jobs = await query(
        `select data, run_at from aftercommit_jobs as j where j.key like '${id} %' order by j.key`,
      );
      return { events, rows, jobs };
    }

    async function outcomeOf(rounds: Unit[][], way: Way) {
      first += 10;
      const told: string[][] = [];
      for (const [round, units] of rounds.entries()) told.push(await play(units, round, way));
      const orders: Rows[] = [];
      for (let at = 0; at < 6; at++) orders.push(await stored(at));
      return { told, orders };
    }

    const KEYS = ['id', 'orderId', 'order_id', 'parcelId', 'parcel_id', 'items'];
    const comparable = ({ told, orders }: Rows, versions: boolean) => ({
      told,
      orders: orders.map(({ events, rows, jobs }: Rows) => ({
        jobs,
        events: versions ? events : events.length,
        rows: rows.map((row: Rows) =>
          Object.entries(row).filter(
            ([name]) => !KEYS.includes(name) && (versions || name !== 'version'),
          ),
        ),
      })),
    });

    const property = fc.asyncProperty(anyRounds, async (rounds) => {
      const alone = await outcomeOf(rounds, 'one by one');
      const ERRORS: Rows = { throw: 'RangeError', invalid: 'NotNullViolationError' };
      expect(alone.told).toEqual(
        rounds.map((units) => units.map(({ end }) => ERRORS[end] ?? 'ok')),
      );
      for (const [at, { rows }] of alone.orders.entries())
        for (const { owner, editor } of rows)
          expect([owner, editor]).toEqual([tenantAt(at), tenantAt(at)]);
      for (const way of WAYS.slice(1)) {
        // Each save raises the version, so more saves raise it further.
        const versions = way !== 'with flushes in between';
        expect(comparable(await outcomeOf(rounds, way), versions), way).toEqual(
          comparable(alone, versions),
        );
      }
    });
    await fc.assert(property, { ...seeded(harness.can.server ? 6 : 12), endOnFailure: true });
  }, 600_000);
});
