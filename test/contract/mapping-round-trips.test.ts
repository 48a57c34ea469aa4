// On PostgreSQL, a shared commit sends its writes without waiting for their answers.
import { ConcurrencyError, InvalidArgumentError } from 'aftercommit';
import { postgres } from 'aftercommit/postgres';
import { expect, test } from 'vitest';
import { cuttingProxy } from '../support/cutting-proxy.js';
import { SNAKE_CASE } from '../support/drizzle.js';
import { onStores } from '../support/harness.js';
import { IDS, withOrders } from '../support/orders-together.js';
import { pgPool } from '../support/pools.js';
import { POSTGRES } from '../support/store-kinds.js';
import { dialectOf, type Rows } from '../support/trees.js';

const ALL_OK = IDS.map(() => 'ok');
const okBut = (id: string, error: unknown) => IDS.map((each) => (each === id ? error : 'ok'));
const raise = ({ items }: Rows) => items[0].qty++;

onStores(POSTGRES, (harness) => {
  const query = (text: string) => harness.database.query(text);

  /** With the statements of `change` prepared, as in a program that has run for a moment. */
  async function warmedUp(change: (rows: Rows) => unknown = raise, asBehindPooler = false) {
    const proxy = await cuttingProxy(harness.database.address);
    const pool = pgPool(proxy.address, { max: 1 });
    // A pooler makes up the id that it greets a client with.
    if (asBehindPooler) pool.on('connect', (client) => Object.assign(client, { processID: 1 }));
    const store = postgres(pool, SNAKE_CASE);
    const app = await withOrders(harness, { store: store as never });
    for (let count = 0; count < 2; count++) await app.together(IDS, change);
    await query('update items set qty = 1');
    return {
      ...app,
      proxy,
      /** Also counts the packets that the commit takes to write the rows and the events. */
      commit: async (change: (rows: Rows) => unknown, meanwhile?: () => unknown) => {
        const outcomes = await app.together(IDS, change, async () => {
          await meanwhile?.();
          proxy.sent.length = 0;
        });
        const packets = proxy.sent.filter((text) => /aftercommit_[\da-f]{24}|commit\0/.test(text));
        return { outcomes, packets: packets.length };
      },
      raised: () => app.lines('select order_id from items where qty = 2 order by order_id'),
      /** The transactions that wrote the orders' last events. */
      transactions: () =>
        app.lines(`select distinct xmin::text from aftercommit_events
          where version = (select max(version) from aftercommit_events)`),
    };
  }

  test('updates, inserts, deletes and events go in one packet with the COMMIT', async () => {
    const replace = ({ items }: Rows) => {
      items[0].qty++;
      items[1] = { sku: `${items[1].sku as string}b`, qty: 3 };
    };
    const { commit, lines } = await warmedUp(replace);
    expect(await commit(replace)).toEqual({ outcomes: ALL_OK, packets: 1 });
    expect(await lines('select sku, qty, count(*) from items group by 1, 2 order by 1')).toEqual([
      'a 2 8',
      'bbbb 3 8',
    ]);
  });

  test('one that has lost its race fails alone, and the others still share statements', async () => {
    const { commit, raised, transactions } = await warmedUp();
    const { outcomes } = await commit(raise, () =>
      query('update orders set version = 9 where id = 3'),
    );
    expect(outcomes).toEqual(okBut('3', ConcurrencyError));
    expect(await raised()).toEqual(IDS.filter((id) => id !== '3'));
    // A savepoint for each would give each its own.
    expect(await transactions()).toHaveLength(1);
  });

  test('while races are lost it waits for answers, and afterwards no longer does', async () => {
    const { commit, edit, proxy } = await warmedUp();
    const rival = () => query('update orders set version = version + 1 where id = 3');
    const calm = async (commits: number) => {
      for (let count = 0; count < commits; count++) await edit('1', raise);
    };
    await commit(raise, rival);
    for (let round = 0; round < 2; round++) {
      await calm(60);
      expect((await commit(raise, rival)).outcomes).toEqual(okBut('3', ConcurrencyError));
      expect(proxy.sent.filter((text) => text.includes('ROLLBACK\0'))).toEqual([]);
    }
    await calm(100);
    expect(await commit(raise)).toEqual({ outcomes: ALL_OK, packets: 1 });
  });

  test('a row that is hit twice does not make up for one that is gone', async () => {
    const { commit, raised } = await warmedUp();
    const { outcomes } = await commit(raise, () =>
      query(`alter table items drop constraint items_pkey;
        update items set order_id = 2 where order_id = 1 and sku = 'a'`),
    );
    expect(outcomes).toEqual(okBut('2', InvalidArgumentError));
    // The first order has put its row back.
    expect(await raised()).toEqual(IDS.filter((id) => id !== '2'));
  });

  test('a new root whose id is taken fails alone', async () => {
    const { create, lines } = await warmedUp();
    const createAll = (ids: string[]) =>
      Promise.allSettled(ids.map((id) => create(id, { root: { code: `new ${id}` }, items: [] })));
    await createAll(['11', '12']);
    await createAll(['13', '14']);
    expect(await createAll(['15', '1', '16'])).toMatchObject([
      { status: 'fulfilled' },
      { reason: expect.any(ConcurrencyError) },
      { status: 'fulfilled' },
    ]);
    expect(await lines('select id from orders where code is not null order by id')).toEqual([
      '11',
      '12',
      '13',
      '14',
      '15',
      '16',
    ]);
  });

  test('tables with rules, which refuse a guard, take new roots and still share statements', async () => {
    const { create, together, lines } = await withOrders(harness, {}, [
      'create table audit (id integer)',
      'create rule changed as on update to orders do also insert into audit values (new.id)',
    ]);
    for (let round = 0; round < 3; round++) expect(await together(IDS, raise)).toEqual(ALL_OK);
    expect(await lines('select distinct xmin::text from items where qty = 4')).toHaveLength(1);
    expect(await lines('select count(*) from audit')).toEqual(['24']);
    await expect(create('1', { items: [] })).rejects.toBeInstanceOf(ConcurrencyError);
  });

  /** Makes the server end its session the next time that the trigger fires. */
  async function terminateOnce(trigger: (table: string, event: string, body: string) => string[]) {
    await query('create sequence tries owned by items.qty');
    const body = `if nextval('tries') = 1 then
      perform pg_terminate_backend(pg_backend_pid()), pg_sleep(5); end if`;
    for (const text of trigger('items', 'update', body)) await query(text);
  }

  test('if the server ends the session before the COMMIT, all are written on another', async () => {
    const { commit, raised, lines } = await warmedUp();
    await terminateOnce(dialectOf(harness).trigger);
    expect((await commit(raise)).outcomes).toEqual(ALL_OK);
    expect(await raised()).toEqual(IDS);
    expect(await lines('select last_value from tries')).toEqual(['9']);
  });

  test('a pooler that says so may have passed the COMMIT on, so it is sent again', async () => {
    const { commit, raised } = await warmedUp(raise, true);
    await terminateOnce(dialectOf(harness).trigger);
    expect((await commit(raise)).outcomes).toEqual(ALL_OK);
    expect(await raised()).toEqual(IDS);
  });

  test('if the server ends it during the COMMIT, all are written on another', async () => {
    const { commit, raised } = await warmedUp();
    await terminateOnce((...args) => [
      dialectOf(harness).trigger(...args)[0]!,
      `create constraint trigger at_commit after update on items initially deferred
         for each row execute function items_update()`,
    ]);
    expect((await commit(raise)).outcomes).toEqual(ALL_OK);
    expect(await raised()).toEqual(IDS);
  });

  test('if the answer is lost, all are told that they committed, and nothing is written twice', async () => {
    const { commit, proxy, raised } = await warmedUp();
    const { outcomes } = await commit(raise, () => proxy.cutAt(/commit\0/, 'answer'));
    expect(outcomes).toEqual(ALL_OK);
    expect(await raised()).toEqual(IDS);
  });
});
