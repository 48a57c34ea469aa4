import { inspect } from 'node:util';
import { CommitOutcomeUnknownError, ConnectionLostError } from 'aftercommit';
import { expect, test, vi } from 'vitest';
import { cuttingProxy, freePort, onPort } from '../../support/cutting-proxy.js';
import { Counter } from '../../support/domain.js';
import { exercise } from '../../support/exercise.js';
import { onStores } from '../../support/harness.js';
import { rejection } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { startStoreProcess } from '../../support/store-process.js';

const COMMIT = /commit\0?$/i;

onStores({ server: true }, (h) => {
  /** A pool of one behind a proxy, so that a leaked or dead connection stops the next unit. */
  async function behindProxy() {
    const proxy = await cuttingProxy(h.database.address);
    const app = h.open({ store: openStore(h.database.kind, proxy.address, { poolSize: 1 }) });
    await app.rows();
    return { proxy, ...app };
  }

  async function delivered(): Promise<string[]> {
    const ids: string[] = [];
    const handler = (event: { aggregateId: string }) => ids.push(event.aggregateId);
    await h.open().uow.subscribe('all', handler, { from: 'beginning' }).caughtUp();
    return ids.sort();
  }

  test('everything works on a pool of one', async () => {
    await exercise(h.open({ storeOptions: { poolSize: 1 } }));
  });

  test.each(['request', 'answer'] as const)('BEGIN loses its %s', async (lose) => {
    const { proxy, uow, write, rows } = await behindProxy();
    proxy.cutAt(/begin|start transaction/, lose);
    await expect(uow.run(() => write(1))).rejects.toBeInstanceOf(ConnectionLostError);
    await uow.run(() => write(2));
    expect(await rows()).toEqual([2]);
  });

  test.each(['request', 'answer'] as const)('ROLLBACK loses its %s', async (lose) => {
    const { proxy, uow, write, rows, errors } = await behindProxy();
    const original = new Error('original');
    proxy.cutAt(/rollback/i, lose);
    await expect(uow.run(() => write(1).then(() => Promise.reject(original)))).rejects.toBe(
      original,
    );
    expect(errors.splice(0)).toMatchObject([{ context: { source: 'rollback' } }]);
    await uow.run(() => write(1, 'again'));
    expect(await rows()).toEqual([1]);
  });

  test.each(['request', 'answer'] as const)(
    'a COMMIT loses its %s, and subscriptions get what the caller was told',
    async (lose) => {
      const { proxy, uow, counters, write } = await behindProxy();
      proxy.cutAt(COMMIT, lose);
      const [outcome] = await Promise.allSettled([
        uow.run(() => write(1).then(() => counters.add(Counter.with('a', 1)))),
      ]);
      expect([outcome.status, await delivered()]).toEqual(
        lose === 'answer' ? ['fulfilled', ['a']] : ['rejected', []],
      );
    },
  );

  test('a unit whose connection is cut while it waits commits nothing more', async () => {
    const { proxy, uow, write, rows } = await behindProxy();
    const unit = uow.run(async () => {
      await write(1);
      proxy.cutAll();
      expect(await rejection(write(2))).toBeInstanceOf(ConnectionLostError);
      await rejection(write(3));
    });
    expect(await rejection(unit)).not.toBeInstanceOf(CommitOutcomeUnknownError);
    expect(await rows()).toEqual([]);
  });

  test('after all connections are cut, units and subscriptions go on', async () => {
    const { proxy, uow, add, rows, errors } = await behindProxy();
    const amounts: unknown[] = [];
    const subscription = uow.subscribe('all', ({ data }) => amounts.push(data), { from: 'now' });
    await add('c', 1);
    await subscription.caughtUp();
    proxy.cutAll();
    await vi.waitFor(rows, 20_000);
    await add('c', 2);
    await vi.waitFor(() => expect(amounts).toContainEqual({ amount: 2 }), 20_000);
    await uow.close();
    for (const { error } of errors.splice(0)) expect(error).toBeInstanceOf(ConnectionLostError);
    await vi.waitFor(() => expect(proxy.connections()).toBe(0), 20_000);
  });

  test('no error shows the password', async () => {
    const closed = onPort(h.database.address, await freePort());
    const missing = `${h.database.address}_missing`;
    const addresses = [closed, missing].map(
      (address) => Object.assign(new URL(address), { password: 'hunter2' }).href,
    );
    const badPort = addresses[0]!.replace(/:\d+\//, ':port/');
    const errors = await Promise.all(
      [...addresses, badPort].map((address) =>
        rejection((async () => h.open({ store: openStore(h.database.kind, address) }).rows())()),
      ),
    );
    expect(errors[0]).toBeInstanceOf(ConnectionLostError);
    expect(errors[1]).not.toBeInstanceOf(ConnectionLostError);
    expect(inspect(errors, { depth: 10, showHidden: true })).not.toContain('hunter2');
  });

  test('after close, the process exits: with the server there, silent or unreachable', async () => {
    const { kind, address } = h.database;
    const proxy = await cuttingProxy(address);
    const addresses = [address, proxy.address, onPort(address, await freePort())];
    const children = await Promise.all(addresses.map((to) => startStoreProcess('close', kind, to)));
    proxy.goSilent();
    const results = await Promise.all(children.map((child) => child.go()));
    expect(results).toEqual(['reached', 'reached', 'unreached']);
  });
});
