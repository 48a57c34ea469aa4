import { setImmediate } from 'node:timers/promises';
import { ConnectionLostError, ReadOnlyError, UnexpectedRollbackError } from 'aftercommit';
import { sql } from 'drizzle-orm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { isOutage } from '../../../src/infra/support/errors.js';
import { onStores } from '../../support/harness.js';
import { holdingProxy } from '../../support/holding-proxy.js';
import { latch, rejection } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { endConnections, poolOf } from '../../support/pools.js';
import { execute, POSTGRES } from '../../support/store-kinds.js';

onStores({ server: true }, (h) => {
  /** While `primary.away`, new connections are read-only, and stay so. */
  function open(ownPool: boolean) {
    const { kind, address } = h.database;
    const primary = { away: false };
    const readOnly = h.can.errorsAbort
      ? 'set session characteristics as transaction read only'
      : 'set session transaction read only';
    const onConnect = (
      connection: Partial<Record<'query' | 'unsafe', (text: string) => unknown>>,
    ) => primary.away && (connection.query ?? connection.unsafe)!.call(connection, readOnly);
    const store = openStore(kind, ownPool ? poolOf(kind, address, 4) : address, {
      onConnect: onConnect as never,
    });
    const app = h.open({ store });
    async function failOver(): Promise<void> {
      await app.uow.ready();
      primary.away = true;
      await endConnections(h.database);
      await vi.waitFor(() => Promise.all([1, 2, 3, 4].map(() => app.uow.run(app.rows))));
    }
    return { ...app, primary, failOver };
  }

  for (const [whose, ownPool] of [
    ["the store's", false],
    ["the application's", true],
  ] as const) {
    test(`writes of every kind work again after a read-only spell, on ${whose} pool`, async () => {
      const { uow, primary, failOver, write, add, rows } = open(ownPool);
      const nested = { propagation: 'nested' } as const;
      const writes = [
        () => write(1),
        () => uow.run(() => write(2)),
        () => uow.run(() => uow.run(() => write(3), nested)),
        () => add('c', 1),
      ];
      await failOver();
      for (const attempt of writes) {
        const error = await rejection(attempt());
        expect(error).toBeInstanceOf(ConnectionLostError);
        expect(error).toHaveProperty('message', expect.stringContaining('read-only'));
      }
      primary.away = false;
      await Promise.all(writes.map((attempt) => attempt()));
      expect(await rows()).toEqual([1, 2, 3]);
    });
  }

  test('one refused write replaces all the connections of its time', async () => {
    const { uow, primary, failOver, write } = open(false);
    await failOver();
    primary.away = false;
    expect(await rejection(write(1))).toBeInstanceOf(ConnectionLostError);
    await Promise.all([1, 2, 3, 4].map((id) => uow.run(() => write(id))));
  });

  test('a subscription waits out a read-only spell, and uses no attempt', async () => {
    const { uow, primary, failOver, write, rows, errors } = open(false);
    const [started, failedOver, refused] = [latch(), latch(), latch()];
    const attempts: number[] = [];
    const subscription = uow.subscribe(
      'notes',
      async (_event, { attempt }) => {
        attempts.push(attempt);
        started.open();
        await failedOver.opened;
        await write(1).finally(refused.open);
      },
      { from: 'beginning', retry: { attempts: 1 } },
    );
    await h.open().add('c', 1);
    await started.opened;
    await failOver();
    failedOver.open();
    await refused.opened;
    primary.away = false;
    await subscription.caughtUp();
    expect([await rows(), new Set(attempts)]).toEqual([[1], new Set([1])]);
    await uow.close();
    for (const { error } of errors.splice(0)) expect(error).toBeInstanceOf(ConnectionLostError);
  });

  test('a connection that dies between two statements of its set-up is a lost one', async () => {
    const ended = latch();
    const onConnect = async (connection: Partial<NodeJS.EventEmitter>) => {
      // postgres.js has no event for it; its next statement finds out.
      if (!connection.on?.('error', ended.open)) ended.open();
      await endConnections(h.database);
      await ended.opened;
      await setImmediate();
    };
    const { uow } = h.open({ storeOptions: { onConnect: onConnect as never } });
    expect(await rejection(uow.ready())).toBeInstanceOf(ConnectionLostError);
  });

  test('a connection that cannot be set up is an outage, once the store has opened', async () => {
    let away = true;
    const onConnect = () => away && Promise.reject(new Error('the vault is away'));
    const { uow, rows } = h.open({ storeOptions: { onConnect } });
    expect(isOutage(await rejection(uow.ready()))).toBe(false);
    away = false;
    await uow.ready();
    away = true;
    expect(isOutage(await rejection(rows()))).toBe(true);
  });
});

onStores(POSTGRES, (h) => {
  test('a transaction that the application made read-only is no outage, and stays failed', async () => {
    const { uow, write, rows } = h.open();
    const readOnly = () => execute(uow.db, sql`set transaction read only`);
    await uow.run(async () => {
      await write(1);
      const inner = uow.db.transaction(() => readOnly().then(() => write(2)));
      expect(await rejection(inner)).toBeInstanceOf(ReadOnlyError);
      await write(3);
    });
    const swallowing = uow.run(async () => {
      await write(4);
      await readOnly();
      expect(await rejection(write(5))).toBeInstanceOf(ReadOnlyError);
      await expect(rows()).rejects.toThrow('aborted');
    });
    expect(await rejection(swallowing)).toBeInstanceOf(UnexpectedRollbackError);
    const script = execute(uow.db, sql`set transaction read only; delete from notes`);
    expect(await rejection(script)).toBeInstanceOf(ReadOnlyError);
    expect(await rows()).toEqual([1, 3]);
  });

  test.each([false, true])(
    'a connection that is ended as it opens does not end the process (own pool: %s)',
    async (ownPool) => {
      const uncaught = vi.fn();
      process.on('uncaughtException', uncaught);
      onTestFinished(() => void process.off('uncaughtException', uncaught));
      const proxy = await holdingProxy(h.database.address);
      const to = ownPool ? poolOf('postgres', proxy.address, 1) : proxy.address;
      const { uow, rows } = h.open({ store: openStore('postgres', to) });
      await uow.ready();

      // The last message of the login is the startup packet or, with a password, the proof.
      const opening = proxy.holdAt(new URL(proxy.address).password ? /,p=/ : /user\0/, 'answer');
      const read = rejection(rows());
      const link = await opening;
      const idle = `select 1 from pg_stat_activity
        where datname = current_database() and state = 'idle' and query = ''`;
      await vi.waitFor(async () => expect(await h.database.query(idle)).toHaveLength(1), 10_000);
      await endConnections(h.database);
      await link.ended;
      // The end of the handshake and the server's farewell arrive in one packet.
      link.answer.release();
      const error = await read;
      expect(uncaught).not.toHaveBeenCalled();
      expect(error).toBeInstanceOf(ConnectionLostError);
      expect(await rows()).toEqual([]);
    },
  );
});
