// The answer to a COMMIT is lost, and the callers are told what happened all the same.
import { CommitOutcomeUnknownError, ConnectionLostError, type RunOptions } from 'aftercommit';
import { sql } from 'drizzle-orm';
import { describe, expect, test, vi } from 'vitest';
import { Cart, Counter } from '../../support/domain.js';
import { onStores } from '../../support/harness.js';
import { holdingProxy, type Link } from '../../support/holding-proxy.js';
import { latch, rejection } from '../../support/latch.js';
import { type Db, openStore, type StoreOptions } from '../../support/open-store.js';
import { execute, POSTGRES } from '../../support/store-kinds.js';
import { fail, NESTED } from '../../support/units.js';

const COMMIT = /commit\0?$/i;
/** Units that have nothing but events commit in one statement, which has no COMMIT. */
const THE_EVENTS = /marker/;
const CALLERS = Array.from({ length: 300 }, (_, index) => index + 1);

type Proxy = Awaited<ReturnType<typeof holdingProxy>>;

/** Each gives the connection that it has spoilt. What that still holds can be delivered later. */
const FAULTS: Record<string, (proxy: Proxy, commit: RegExp) => Promise<Link>> = {
  async 'cut before it arrives'(proxy, commit) {
    const link = await proxy.holdAt(commit, 'request');
    link.request.forget();
    link.hangUp();
    return link;
  },
  async 'cut while it runs'(proxy, commit) {
    const link = await proxy.holdAt(commit, 'answer');
    link.hangUp();
    return link;
  },
  async 'cut after it has run'(proxy, commit) {
    const link = await proxy.holdAt(commit, 'answer');
    await link.answer.holding;
    link.hangUp();
    return link;
  },
  async 'cut, and delivered a moment later'(proxy, commit) {
    const link = await proxy.holdAt(commit, 'request');
    link.hangUp();
    setTimeout(() => link.request.release(), Math.random() * 30);
    return link;
  },
  async 'cut, and delivered after the callers have their answers'(proxy, commit) {
    const link = await proxy.holdAt(commit, 'request');
    link.hangUp();
    return link;
  },
  swallowed: (proxy, commit) => proxy.holdAt(commit, 'request'),
  'run, and its answer swallowed': (proxy, commit) => proxy.holdAt(commit, 'answer'),
};

onStores({ server: true }, (h) => {
  async function behindProxy(options: StoreOptions = {}, asPooler = false) {
    const proxy = await holdingProxy(h.database.address, { asPooler });
    const app = h.open({ store: openStore(h.database.kind, proxy.address, options) });
    await app.uow.ready();
    const heard: string[] = [];
    app.uow.on('*', ({ aggregateId }) => heard.push(aggregateId));
    const column = async (sql: string) =>
      (await h.database.query(sql)).map((row) => Number(Object.values(row)[0])).sort(ascending);
    return {
      ...app,
      proxy,
      heard,
      column,
      logged: () => column('select aggregate_id from aftercommit_events'),
      note: (id: number): void => {
        const counter = new Counter(String(id));
        counter.note(`marker ${id}`);
        app.counters.add(counter);
      },
      fill: (id: number): void => {
        const cart = new Cart(String(id));
        cart.setLine('tea', 1);
        app.carts.add(cart);
      },
    };
  }
  type App = Awaited<ReturnType<typeof behindProxy>>;

  const WORK: Record<
    string,
    { commit: RegExp; table: string; work: (app: App, id: number) => unknown }
  > = {
    'that share a statement': {
      // The last callers: on MySQL, the first are too many for one statement.
      commit: /marker 300/,
      table: 'select aggregate_id from aftercommit_events',
      work: (app, id) => app.note(id),
    },
    'that share a transaction': {
      commit: COMMIT,
      table: 'select cart_id from cart_lines',
      work: (app, id) => app.fill(id),
    },
    'with transactions of their own': {
      commit: COMMIT,
      table: 'select id from notes',
      work: (app, id) => app.write(id).then(() => app.note(id)),
    },
  };

  async function tellsTheTruth(app: App, kind: string, fault: string): Promise<number[]> {
    const { commit, table, work } = WORK[kind]!;
    const spoilt = FAULTS[fault]!(app.proxy, commit);
    const statuses = new Map<number, string[]>();
    const outcomes = await Promise.allSettled(
      CALLERS.map((id) =>
        app.uow.run(async () => {
          statuses.set(id, []);
          app.uow.register({ afterCompletion: (status) => statuses.get(id)!.push(status) });
          await work(app, id);
          return id;
        }),
      ),
    );
    const link = await spoilt;
    link.request.release();
    await link.ended;

    const told = outcomes.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
    for (const each of outcomes)
      if (each.status === 'rejected') expect(each.reason).toBeInstanceOf(ConnectionLostError);
    expect(await app.logged()).toEqual(told);
    expect(await app.column(table)).toEqual(told);
    expect(app.heard.map(Number).sort(ascending)).toEqual(told);
    expect(CALLERS.map((id) => statuses.get(id))).toEqual(
      CALLERS.map((id) => [told.includes(id) ? 'committed' : 'rolledBack']),
    );
    return told;
  }

  describe.each(Object.keys(WORK))('300 units %s are told the truth if a COMMIT is', (kind) => {
    test.each(Object.keys(FAULTS))('%s', async (fault) => {
      const told = await tellsTheTruth(await behindProxy({ lockTimeout: 30_000 }), kind, fault);
      // Only the application's own statements cannot be sent again.
      const mayFail = kind.includes('own') && !fault.includes('run,') && !fault.includes('has run');
      expect(told.length).toBeGreaterThanOrEqual(mayFail ? 299 : 300);
    });
  });

  describe('behind a pooler, which hides the session,', () => {
    const CUTS = Object.keys(FAULTS).filter((fault) => fault.startsWith('cut'));

    test.each(CUTS)('a shared statement is sent again if it is %s', async (fault) => {
      const app = await behindProxy({}, true);
      expect(await tellsTheTruth(app, 'that share a statement', fault)).toEqual(CALLERS);
    });

    // A transaction that is still open keeps its locks until the pooler gives it up.
    test.each(CUTS.slice(0, -1))(
      'a shared transaction is sent again if it is %s',
      async (fault) => {
        const app = await behindProxy({}, true);
        expect(await tellsTheTruth(app, 'that share a transaction', fault)).toEqual(CALLERS);
      },
    );

    test("a rival's event proves that a shared commit can never arrive", async () => {
      const { uow, proxy, note, counters, logged } = await behindProxy({}, true);
      const held = proxy.holdAt(THE_EVENTS, 'request');
      const [loser, neighbour] = [1, 2].map((id) => uow.run(() => note(id)));
      const link = await held;
      await h.open().add('1', 5);
      link.hangUp();
      expect(await rejection(loser!)).toMatchObject({ code: 'CONCURRENCY_CONFLICT' });
      await neighbour;
      link.request.release();
      await link.ended;
      expect([await logged(), (await counters.get('1')).state.total]).toEqual([[1, 2], 5]);
    });

    test('a shared commit is not sent again once its callers have given up', async () => {
      const { uow, proxy, note, logged } = await behindProxy({ lockTimeout: 30_000 }, true);
      const held = proxy.holdAt(THE_EVENTS, 'request');
      const caller = new AbortController();
      const unit = rejection(uow.run(() => note(1), { signal: caller.signal }));
      (await held).request.forget();
      proxy.refuseNew(true);
      for (const link of proxy.links) link.hangUp();
      caller.abort();
      expect(await unit).toBeInstanceOf(CommitOutcomeUnknownError);
      proxy.refuseNew(false);
      // Longer than any pause between two looks.
      await new Promise((resolve) => setTimeout(resolve, 1500));
      expect(await logged()).toEqual([]);
    });

    test('a unit with a transaction of its own is never called rolled back', async () => {
      const app = await behindProxy({}, true);
      const run = (id: number) => app.uow.run(() => app.write(id).then(() => app.note(id)));
      const late = FAULTS['cut, and delivered after the callers have their answers']!;
      const spoilt = late(app.proxy, COMMIT);
      expect(await rejection(run(1))).toBeInstanceOf(CommitOutcomeUnknownError);
      (await spoilt).request.release();
      await (
        await spoilt
      ).ended;
      void FAULTS['cut after it has run']!(app.proxy, COMMIT);
      await run(2);
      expect([await app.rows(), app.heard]).toEqual([[1, 2], ['2']]);
    });
  });

  describe.each([
    ['cut before it arrives', false],
    ['cut after it has run', true],
  ])('a COMMIT that is %s', (fault, arrives) => {
    /** Says whether the unit was told that it committed. */
    async function commits(app: App, work: () => unknown, options?: RunOptions): Promise<boolean> {
      void FAULTS[fault]!(app.proxy, COMMIT);
      try {
        await app.uow.run(work, options);
        return true;
      } catch (error) {
        expect(error).toBeInstanceOf(ConnectionLostError);
        return false;
      }
    }

    test('is looked into by an idempotency key alone', async () => {
      const app = await behindProxy();
      expect(await commits(app, () => app.write(1), { idempotencyKey: 'k' })).toBe(arrives);
      expect(await app.rows()).toEqual(arrives ? [1] : []);
      const keys = await h.database.query('select created_at from aftercommit_idempotency_keys');
      expect(keys).toHaveLength(Number(arrives));
    });

    test('is looked into by the events that were flushed and kept', async () => {
      const app = await behindProxy();
      const flushed = (id: number) => {
        app.note(id);
        return app.uow.flush();
      };
      const work = async () => {
        await rejection(app.uow.run(() => flushed(1).then(fail), NESTED));
        await flushed(2);
      };
      expect(await commits(app, work)).toBe(arrives);
      expect(await app.logged()).toEqual(arrives ? [2] : []);
    });

    test('is looked into while every connection for units is taken', async () => {
      const app = await behindProxy({ poolSize: 1 });
      const [holds, goOn] = [latch(), latch()];
      const first = commits(app, async () => {
        await app.write(1);
        app.note(1);
        holds.open();
        await goOn.opened;
      });
      await holds.opened;
      const next = app.uow.run(() => app.write(2).then(() => first));
      goOn.open();
      expect(await next).toBe(arrives);
    });

    test('stays unknown if the unit stored neither an event nor a key', async () => {
      const app = await behindProxy();
      void FAULTS[fault]!(app.proxy, COMMIT);
      const error = await rejection(app.uow.run(() => app.write(1)));
      expect(error).toBeInstanceOf(CommitOutcomeUnknownError);
    });
  });

  test('units that have each been written in a savepoint are told the truth too', async () => {
    const { uow, proxy, note, logged, heard } = await behindProxy();
    void FAULTS['cut after it has run']!(proxy, COMMIT);
    const outcomes = await Promise.allSettled([1, 1, 2].map((id) => uow.run(() => note(id))));
    expect(outcomes).toMatchObject([
      { status: 'fulfilled' },
      { reason: { code: 'CONCURRENCY_CONFLICT' } },
      { status: 'fulfilled' },
    ]);
    expect([await logged(), heard]).toEqual([
      [1, 2],
      ['1', '2'],
    ]);
  });

  test('events that were pruned before the look are not taken for a rollback', async () => {
    const { uow, proxy, fill, write, rows } = await behindProxy();
    const held = proxy.holdAt(COMMIT, 'answer');
    const unit = rejection(uow.run(() => write(1).then(() => fill(1))));
    const link = await held;
    await link.answer.holding;
    const soon = new Date(Date.now() + 1000);
    expect(await h.open().uow.pruneEvents(soon, { aggregates: [Cart] })).toBe(1);
    link.hangUp();
    expect(await unit).toBeInstanceOf(CommitOutcomeUnknownError);
    expect(await rows()).toEqual([1]);
  });

  test('the look waits for a database that is away for less than lockTimeout', async () => {
    const { uow, proxy, note, heard } = await behindProxy({ lockTimeout: 30_000 });
    const held = proxy.holdAt(THE_EVENTS, 'answer');
    const unit = uow.run(() => note(1));
    await (
      await held
    ).answer.holding;
    proxy.refuseNew(true);
    for (const link of proxy.links) link.hangUp();
    await vi.waitFor(() => expect(proxy.refused()).toBeGreaterThan(5), 20_000);
    proxy.refuseNew(false);
    await unit;
    expect(heard).toEqual(['1']);
  });

  test.each([
    ['for lockTimeout', { lockTimeout: 300 }, {}],
    ["until the unit's time is up", { lockTimeout: 600_000 }, { timeout: 1500 }],
  ])('the outcome is unknown if the database stays away %s', async (_, options, run) => {
    const { uow, proxy, note, heard } = await behindProxy(options);
    const held = proxy.holdAt(THE_EVENTS, 'answer');
    const unit = rejection(uow.run(() => note(1), run));
    await held;
    proxy.refuseNew(true);
    for (const link of proxy.links) link.hangUp();
    expect([await unit, heard]).toEqual([expect.any(CommitOutcomeUnknownError), []]);
  });
});

onStores(POSTGRES, (h) => {
  test('the look sees the tables that onBegin leads to', async () => {
    await h.database.query('create schema tenant');
    for (const table of ['aftercommit_events', 'aftercommit_idempotency_keys'])
      await h.database.query(`create table tenant.${table} (like ${table} including all)`);
    const proxy = await holdingProxy(h.database.address);
    const onBegin = (db: Db) => execute(db, sql`set local search_path = tenant, public`);
    const { uow, counters } = h.open({ store: openStore('postgres', proxy.address, { onBegin }) });
    await uow.ready();
    void FAULTS['cut after it has run']!(proxy, COMMIT);
    await uow.run(() => counters.add(Counter.with('a', 1)));
    expect(await h.database.query('select version from tenant.aftercommit_events')).toHaveLength(1);
  });

  test.each([
    'set local search_path = own, public',
    "select set_config('search_path', 'own, public', true) from pg_class limit 1",
    'select enter_own()',
    'select * from enter_own()',
  ])(
    'a unit that has hidden its events with "%s" is not called safe to repeat',
    async (setting) => {
      await h.database.query('drop schema if exists own cascade');
      await h.database.query('create schema own');
      await h.database.query(
        'create table own.aftercommit_events (like aftercommit_events including all)',
      );
      await h.database.query(`create or replace function enter_own() returns text language sql
      as $$ select set_config('search_path', 'own, public', true) $$`);
      const proxy = await holdingProxy(h.database.address);
      const { uow, counters } = h.open({ store: openStore('postgres', proxy.address) });
      await uow.ready();
      void FAULTS['cut after it has run']!(proxy, COMMIT);
      const unit = uow.run(async () => {
        await execute(uow.db, sql.raw(setting));
        counters.add(Counter.with('a', 1));
      });
      expect(await rejection(unit)).toBeInstanceOf(CommitOutcomeUnknownError);
      expect(await h.database.query('select version from own.aftercommit_events')).toHaveLength(1);
    },
  );
});

function ascending(a: number, b: number): number {
  return a - b;
}
