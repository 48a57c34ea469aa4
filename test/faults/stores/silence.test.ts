import {
  CommitOutcomeUnknownError,
  ConnectionLostError,
  LockTimeoutError,
  TransactionTimeoutError,
} from 'aftercommit';
import { sql } from 'drizzle-orm';
import { expect, test, vi } from 'vitest';
import { onStores } from '../../support/harness.js';
import { holdingProxy } from '../../support/holding-proxy.js';
import { latch, rejection } from '../../support/latch.js';
import { openStore, type StoreOptions } from '../../support/open-store.js';
import { pgPool, poolOf } from '../../support/pools.js';
import { execute, POSTGRES } from '../../support/store-kinds.js';

/** Longer than a test may take, so that nothing ends only because a wait ran out. */
const PATIENT = { lockTimeout: 600_000 };

onStores({ server: true }, (h) => {
  async function behindProxy(options: StoreOptions = PATIENT, ownPool?: number) {
    const { kind, address } = h.database;
    const proxy = await holdingProxy(address);
    const to = ownPool ? poolOf(kind, proxy.address, ownPool) : proxy.address;
    return { proxy, ...h.open({ store: openStore(kind, to, options) }) };
  }

  test('a unit whose statement is swallowed fails, and its locks are freed', async () => {
    const { proxy, uow, write, rows } = await behindProxy(PATIENT, 1);
    void proxy.holdAt(/swallowed/, 'request');
    const unit = uow.run(() => write(1).then(() => write(2, 'swallowed')));
    expect(await rejection(unit)).toBeInstanceOf(ConnectionLostError);
    await uow.run(() => write(1));
    expect(await rows()).toEqual([1]);
  });

  test('a COMMIT without events whose answer is swallowed is unknown, and the pool goes on', async () => {
    const { proxy, uow, write, rows } = await behindProxy({ ...PATIENT, poolSize: 1 });
    await uow.ready();
    void proxy.holdAt(/commit\0?$/i, 'answer');
    expect(await rejection(uow.run(() => write(1)))).toBeInstanceOf(CommitOutcomeUnknownError);
    expect(await rows()).toEqual([1]);
  });

  test('a unit that times out on a silent connection leaves no lock behind', async () => {
    const { proxy, uow, write } = await behindProxy();
    const stop = new AbortController();
    void proxy.holdAt(/swallowed/, 'request').then(() => stop.abort(new TransactionTimeoutError()));
    const unit = uow.run(() => write(1).then(() => write(2, 'swallowed')), { signal: stop.signal });
    expect(await rejection(unit)).toBeInstanceOf(TransactionTimeoutError);
    await write(1);
  });

  test('when all open connections go silent, one caller fails and not each in turn', async () => {
    const { proxy, uow, rows, add, counters } = await behindProxy(PATIENT, 4);
    // Not in units, whose connections may still be busy with being handed back.
    await Promise.all([1, 2, 3, 4].map(() => rows()));
    proxy.holdOpen();
    expect(await rejection(counters.find('c'))).toBeInstanceOf(ConnectionLostError);
    await Promise.all(['a', 'b', 'c', 'd'].map((id) => add(id, 1)));
    expect(await uow.subscriptions.status()).toEqual([]);
  });

  if (h.can.errorsAbort)
    test('a connection that is cut while it is asked why it refused a write counts as lost', async () => {
      const { proxy, uow, write } = await behindProxy();
      const unit = uow.run(async () => {
        await execute(uow.db, sql`set transaction read only`);
        void proxy.holdAt(/rollback and chain/, 'request').then(() =>
          h.database.query(`select pg_terminate_backend(pid) from pg_stat_activity
            where datname = current_database() and state like 'idle in transaction%'`),
        );
        await write(1);
      });
      expect(await rejection(unit)).toBeInstanceOf(ConnectionLostError);
    });

  test('a subscription whose connections go silent delivers again', async () => {
    const { proxy, uow, errors } = await behindProxy();
    const heard = latch<string>();
    const options = { from: 'now', pollInterval: 50 } as const;
    await uow.subscribe('all', (event) => heard.open(event.aggregateId), options).caughtUp();
    proxy.holdOpen();
    await h.open().add('c', 1);
    expect(await heard.opened).toBe('c');
    await uow.close({ timeout: 1000 });
    for (const { error } of errors.splice(0)) expect(error).toBeInstanceOf(ConnectionLostError);
  });

  test('opening fails if a statement is swallowed, and works the next time', async () => {
    const { proxy, uow } = await behindProxy();
    void proxy.holdAt(/aftercommit_migrations/, 'request');
    expect(await rejection(uow.ready())).toBeInstanceOf(ConnectionLostError);
    await uow.ready();
  });

  test('with the whole network silent, statements and connection attempts all end', async () => {
    const { proxy, uow, rows } = await behindProxy({ lockTimeout: 500 }, 2);
    await rows();
    proxy.holdOpen();
    proxy.holdNew(true);
    const errors = await Promise.all([rows(), rows(), uow.subscriptions.status()].map(rejection));
    expect(errors).toEqual([
      expect.any(ConnectionLostError),
      expect.any(LockTimeoutError),
      expect.any(ConnectionLostError),
    ]);
    proxy.holdNew(false);
    // Both of the pool's places are free again.
    const both = () =>
      uow.run(() => rows().then(() => uow.run(rows, { propagation: 'requiresNew' })));
    await vi.waitFor(both, 5000);
  });

  test('slow work is left to finish: a statement, a large one on its way, and a waiting unit', async () => {
    const { proxy, uow, write, rows } = await behindProxy({ lockTimeout: 500 });
    const sleep = h.can.errorsAbort ? sql`select pg_sleep(6.5)` : sql`select sleep(6.5)`;
    const slow = execute(uow.db, sleep);
    void proxy
      .holdAt(/x{100}/, 'request')
      .then(({ request }) => slow.finally(() => request.release()));
    const large = execute(uow.db, sql`select length(${'x'.repeat(3 * 2 ** 20)})`);
    await Promise.all([large, uow.run(() => write(1).then(() => slow))]);
    expect(await rows()).toEqual([1]);
  });
});

onStores(POSTGRES, (h) => {
  test('housekeeping has its deadline where the server cannot be asked, as behind a pooler', async () => {
    const proxy = await holdingProxy(h.database.address);
    const pool = pgPool(proxy.address, { max: 1 }) as never as NodeJS.EventEmitter;
    pool.on('connect', (client: { processID: number }) => (client.processID = -1));
    const { uow } = h.open({ store: openStore('postgres', pool as never, { lockTimeout: 500 }) });
    const slow = execute(uow.db, sql`select pg_sleep(6.5)`);
    await uow.ready();
    void proxy.holdAt(/aftercommit_subscriptions/, 'request');
    expect(await rejection(uow.subscriptions.status())).toBeInstanceOf(ConnectionLostError);
    await slow;
  });
});
