// The server never hears that these connections were closed, and would keep their locks for hours.
import { ConnectionLostError } from 'aftercommit';
import { expect, test, vi } from 'vitest';
import { type App, onStores } from '../../support/harness.js';
import { holdingProxy } from '../../support/holding-proxy.js';
import { forever, rejection } from '../../support/latch.js';
import { openStore, type StoreOptions } from '../../support/open-store.js';
import { boom, fail, hold } from '../../support/units.js';

onStores({ server: true }, (h) => {
  /** A unit that has locked a counter, and the connection that it did so on. */
  async function holdingALock(options: StoreOptions = {}) {
    await h.open().add('c', 1);
    const proxy = await holdingProxy(h.database.address);
    const app = h.open({ store: openStore(h.database.kind, proxy.address, options) });
    const unit = await hold(app, () => app.counters.get('c', { lock: true }));
    const link = proxy.links.at(-1)!;
    return { ...app, proxy, unit, link };
  }

  async function expectLockFree({ uow, counters }: App = h.open()): Promise<void> {
    await uow.run(async () => (await counters.get('c', { lock: true })).add(1));
    expect((await counters.get('c')).version).toBe(2);
  }

  test('a session is ended once the server can be reached, however long the network was dark', async () => {
    const app = await holdingALock({ lockTimeout: 300 });
    app.proxy.holdOpen();
    app.proxy.holdNew(true);
    expect(await rejection(app.unit.finish(app.rows))).toBeInstanceOf(ConnectionLostError);
    // Its next two tries at reaching the server come to nothing as well.
    const tries = app.proxy.links.length;
    await vi.waitFor(() => expect(app.proxy.links.length).toBeGreaterThan(tries + 1), 30_000);
    app.proxy.holdNew(false);
    await app.link.ended;
    await expectLockFree(app);
  });

  test('a session is ended though the server turns new connections away for a while', async () => {
    const { proxy, unit, link, rows } = await holdingALock();
    proxy.refuseNew(true);
    link.request.hold();
    link.hangUp();
    await rejection(unit.finish(rows));
    await vi.waitFor(() => expect(proxy.refused()).toBeGreaterThan(2), 20_000);
    proxy.refuseNew(false);
    await link.ended;
    await expectLockFree();
  });

  test.each(['a statement', 'the commit', 'the rollback'])(
    'a session whose connection broke on this side only is ended, when %s finds that out',
    async (step) => {
      const { unit, link, rows, errors } = await holdingALock();
      link.request.hold();
      link.hangUp();
      await rejection(unit.finish({ 'a statement': rows, 'the rollback': fail }[step]));
      await link.ended;
      await expectLockFree();
      errors.length = 0;
    },
  );

  test('a session whose ROLLBACK is swallowed is ended, though the first try is swallowed too', async () => {
    const { proxy, unit, link } = await holdingALock();
    link.request.hold();
    const firstTry = proxy.holdAt(/pg_stat_activity|processlist/, 'request');
    expect(await rejection(unit.finish(fail))).toBe(boom);
    await firstTry;
    await link.ended;
    await expectLockFree();
  });

  test('closing ends the session of a unit whose connection has gone silent', async () => {
    const { uow, unit, link, errors } = await holdingALock();
    link.request.hold();
    const running = rejection(unit.finish(() => forever));
    await uow.close({ timeout: 10 });
    await running;
    errors.length = 0;
    await link.ended;
    await expectLockFree();
  });

  test('connections that are dropped for being as old as a silent one are ended too', async () => {
    const proxy = await holdingProxy(h.database.address);
    const { rows, uow } = h.open({ store: openStore(h.database.kind, proxy.address) });
    await uow.ready();
    const forHousekeeping = proxy.links.length;
    await Promise.all([rows(), rows(), rows()]);
    const silenced = proxy.links.slice(forHousekeeping);
    proxy.holdOpen();
    expect(await rejection(rows())).toBeInstanceOf(ConnectionLostError);
    await rows();
    expect(await Promise.all(silenced.map(({ ended }) => ended))).toHaveLength(3);
  });
});
