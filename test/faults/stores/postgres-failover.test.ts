import { ConcurrencyError, ConnectionLostError, createUnitOfWork } from 'aftercommit';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Cart, Counter } from '../../support/domain.js';
import { rejection, timeFor } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { hold } from '../../support/units.js';
import { ask, setSynchronous } from '../own-server.js';
import { primaryAndStandby, WITHOUT_POSTGRES } from '../primary-and-standby.js';

const COMMIT = /commit\0/;
const EVENTS = 'select version from aftercommit_events';

describe.skipIf(WITHOUT_POSTGRES)('with a real standby', { timeout: 180_000 }, () => {
  async function open() {
    const servers = await primaryAndStandby();
    const store = openStore('postgres', servers.front.address, { lockTimeout: 60_000 });
    const uow = createUnitOfWork({ store, aggregates: [Counter, Cart] });
    onTestFinished(() => uow.close({ timeout: 1000 }));
    await uow.ready();
    const counters = uow.repository(Counter);
    /** In a transaction of its own. */
    const create = (id: string) =>
      uow.run(() => {
        counters.add(Counter.with(id, 1));
        return uow.flush();
      });
    return { ...servers, uow, counters, create };
  }

  test('a unit cannot build on a version that the promoted standby never had', async () => {
    const { uow, counters, create, lag, failOver } = await open();
    await create('a');
    await lag();
    await uow.run(async () => (await counters.get('a')).add(2));
    const unit = await hold({ uow }, async () => (await counters.get('a')).add(3));
    await failOver();
    expect(await rejection(unit.finish())).toBeInstanceOf(ConcurrencyError);
    await uow.run(async () => (await counters.get('a')).add(4));
    expect((await counters.history('a')).map(({ version }) => version)).toEqual([1, 2]);
  });

  test('a lost answer is not looked up on a standby that lags', async () => {
    const { front, primary, standby, create, lag } = await open();
    await lag();
    const held = front.holdAt(COMMIT, 'answer');
    const unit = create('a');
    await (
      await held
    ).answer.holding;
    // The session is ended on the primary, and only the look goes astray.
    const looking = front.holdAt(/aftercommit_idempotency_keys|aftercommit_events/, 'request');
    (await held).hangUp();
    await looking;
    front.redirect(standby.url);
    const before = front.links.length;
    await Promise.race([unit, vi.waitUntil(() => front.links.length > before + 2, 30_000)]);
    front.redirect(primary.url);
    await unit;
    expect(await ask(primary.url, EVENTS)).toHaveLength(1);
  });

  test('a commit that its synchronous standby lacks is not reported, and is lost in a failover', async () => {
    const { front, primary, standby, create, lag, failOver } = await open();
    await setSynchronous(primary.url, true);
    await lag();
    const held = front.holdAt(COMMIT, 'answer');
    const unit = create('a');
    const waits = "select from pg_stat_activity where wait_event = 'SyncRep'";
    await vi.waitUntil(async () => (await ask(primary.url, waits)).length > 0, 30_000);
    (await held).hangUp();
    // Ending the session has made its commit visible on the primary alone.
    await vi.waitUntil(async () => (await ask(primary.url, EVENTS)).length > 0, 30_000);
    await timeFor(unit);
    const told = rejection(unit);
    await failOver();
    expect(await told).toBeInstanceOf(ConnectionLostError);
    expect(await ask(standby.url, EVENTS)).toEqual([]);
  });
});
