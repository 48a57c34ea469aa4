// The database goes back to an earlier state, under processes that keep running.
import { DatabaseWentBackError, type RecordedEvent } from 'aftercommit';
import { describe, expect, test } from 'vitest';
import { backUp } from '../support/backups.js';
import { Cart } from '../support/domain.js';
import { type App, onStores } from '../support/harness.js';
import { forever, latch, rejection, timeFor } from '../support/latch.js';
import { logOf } from '../support/projections.js';
import {
  BEGINNING,
  byAggregate,
  eventually,
  label,
  project,
  projected,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';
import { openFaulty } from '../support/units.js';
import { watchedStore } from '../support/watched-store.js';

const QUICK = { lease: 1000 };

onStores({ sql: true }, (harness) => {
  function expectToldOnce(app: App): void {
    expect(takeErrors(app)).toEqual([expect.any(DatabaseWentBackError)]);
  }

  const EXACT = {
    'a transactional subscription': (app: App, handler: (event: RecordedEvent) => unknown) =>
      app.uow.subscribe('s', handler, { ...BEGINNING, ...QUICK, transactional: true }),
    'a projection': (app: App, handler: (event: RecordedEvent) => unknown) =>
      app.uow.projection('s', handler, QUICK),
  };

  test.each([
    ['fewer', 1],
    ['more', 6],
  ])(
    'a subscription gets all that is committed afterwards, be it %s than was lost',
    async (_, each) => {
      const [app, writer] = [harness.open(), harness.open()];
      const { seen, handle } = recorder();
      const subscription = app.uow.subscribe('s', handle, BEGINNING);
      await seed(writer, 5, 2, 'kept');
      await subscription.caughtUp();
      const restore = await backUp(harness.database);
      await seed(writer, 5, 4, 'lost');
      await subscription.caughtUp();
      seen.length = 0;
      await restore();
      const later = await seed(writer, 5, each, 'new');
      await subscription.caughtUp();
      expect(byAggregate(seen)).toEqual(later);
      expectToldOnce(app);
    },
  );

  describe.each(Object.entries(EXACT))('%s', (_, start) => {
    test('applies exactly the events that the log has', async () => {
      const [app, writer] = [harness.open(), harness.open()];
      const subscription = start(app, (event) => project(app, event));
      await seed(writer, 3, 2, 'kept');
      await subscription.caughtUp();
      const restore = await backUp(harness.database);
      await seed(writer, 5, 4, 'lost');
      await subscription.caughtUp();
      await restore();
      await seed(writer, 5, 6, 'new');
      await subscription.caughtUp();
      expect(byAggregate(await projected(harness))).toEqual(byAggregate(await logOf(writer)));
      expectToldOnce(app);
    });

    test('commits nothing for an event that is lost while its handler runs', async () => {
      const [app, writer] = [harness.open(), harness.open()];
      const [running, goOn] = [latch(), latch()];
      const subscription = start(app, async (event) => {
        if (event.aggregateId === 'lost') {
          running.open();
          await goOn.opened;
        }
        await project(app, event);
      });
      await subscription.caughtUp();
      const restore = await backUp(harness.database);
      await writer.add('lost', 1);
      await running.opened;
      await restore();
      goOn.open();
      await writer.add('new', 1);
      await subscription.caughtUp();
      expect(await projected(harness)).toEqual(['new1']);
      expectToldOnce(app);
    });

    test('applies an event again if only its effect was lost, with nothing to wake it', async () => {
      const app = harness.open();
      const [running, goOn] = [latch(), latch()];
      const subscription = start(app, async (event) => {
        running.open();
        await goOn.opened;
        await project(app, event);
      });
      await app.add('a', 1);
      await running.opened;
      const restore = await backUp(harness.database);
      goOn.open();
      await subscription.caughtUp();
      await restore();
      await eventually(async () => expect(await projected(harness)).toEqual(['a1']));
    });

    test('keeps the order, and applies nothing twice, if it forgets that a retry succeeded', async () => {
      const app = harness.open();
      let mended = false;
      const [failed, goOn] = [latch(), latch()];
      const subscription = start(app, async (event) => {
        if (failed.isOpen) await goOn.opened;
        failed.open();
        if (!mended) throw new Error('not yet');
        await project(app, event);
      });
      await app.add('a', 1);
      const holds = "select 1 from aftercommit_subscription_holds where name = 's'";
      await eventually(async () => expect(await harness.database.query(holds)).toHaveLength(1));
      const restore = await backUp(harness.database);
      mended = true;
      goOn.open();
      await subscription.caughtUp();
      await restore();
      await app.add('a', 2);
      await subscription.caughtUp();
      expect(await projected(harness)).toEqual(['a1', 'a2']);
      takeErrors(app);
    });
  });

  test('a projection keeps the order of the log if only its last batch is forgotten', async () => {
    const app = harness.open();
    const [running, goOn] = [latch(), latch()];
    const projection = app.uow.projection('s', async (event) => {
      running.open();
      await goOn.opened;
      await project(app, event);
    });
    await app.add('a', 1);
    await running.opened;
    const restore = await backUp(harness.database);
    goOn.open();
    await eventually(async () => expect(await projected(harness)).toEqual(['a1']));
    await restore();
    await app.add('b', 1);
    await projection.caughtUp();
    expect(await projected(harness)).toEqual(['a1', 'b1']);
  });

  test('a page that is read just after the restore does not overtake the events before it', async () => {
    const [paging, page, rest] = [latch(), latch(), latch()];
    const { seen, handle } = recorder();
    const store = watchedStore(harness.store(), async ({ method, table }, proceed) => {
      if (paging.isOpen) {
        await rest.opened;
      } else if (method === 'select' && table === 'events' && seen.length === 2) {
        paging.open();
        await page.opened;
      }
      return proceed();
    });
    const [app, writer] = [harness.open({ store }), harness.open()];
    const subscription = app.uow.subscribe('s', handle, BEGINNING);
    await subscription.caughtUp();
    const restore = await backUp(harness.database);
    await writer.add('lost', 1, 2);
    await eventually(() => expect(seen).toHaveLength(2));
    await writer.add('lost', 3, 4);
    await paging.opened;
    await restore();
    await writer.add('new', 1, 2, 3, 4);
    await logOf(writer);
    page.open();
    await timeFor(forever);
    rest.open();
    await subscription.caughtUp();
    expect(seen).toEqual(['lost1', 'lost2', 'new1', 'new2', 'new3', 'new4']);
    expectToldOnce(app);
  });

  describe('a page that is read while its events have lost their positions for a moment', () => {
    async function openWithLapse() {
      const writer = harness.open();
      await writer.add('a', 1, 2);
      await logOf(writer);
      let lapsed = false;
      const store = watchedStore(harness.store(), async ({ method, table, args }, proceed) => {
        const isPage =
          method === 'select' &&
          table === 'events' &&
          'lte' in Object((args[1] as { position?: unknown }).position);
        if (lapsed || !isPage) return proceed();
        lapsed = true;
        await harness.database.query('update aftercommit_events set position = position + 100');
        const rows = await proceed();
        await harness.database.query('update aftercommit_events set position = position - 100');
        return rows;
      });
      return harness.open({ store });
    }

    test('is read again by a subscription', async () => {
      const { seen, handle } = recorder();
      await (await openWithLapse()).uow.subscribe('s', handle, BEGINNING).caughtUp();
      expect(seen).toEqual(['a1', 'a2']);
    });

    test('is read again by readLog', async () => {
      expect(await logOf(await openWithLapse())).toEqual(['a1', 'a2']);
    });
  });

  test('caughtUp() does not wait for positions that are gone', async () => {
    const app = harness.open();
    const [running, goOn] = [latch(), latch()];
    const handler = () => {
      running.open();
      return goOn.opened;
    };
    const subscription = app.uow.subscribe('s', handler, BEGINNING);
    await subscription.caughtUp();
    const restore = await backUp(harness.database);
    await app.add('lost', 1, 2);
    await running.opened;
    const waiting = subscription.caughtUp();
    await timeFor(waiting);
    await restore();
    goOn.open();
    await waiting;
    expectToldOnce(app);
  });

  test('pruning spares the events that have taken the positions of those it had chosen', async () => {
    const writer = harness.open();
    const restore = await backUp(harness.database);
    await writer.uow.run(() => {
      const cart = new Cart('1');
      cart.setLine('tea', 1);
      writer.carts.add(cart);
    });
    const { uow, faults } = await openFaulty(harness);
    faults.once('begin', async () => {
      await restore();
      await writer.add('new', 1);
      await logOf(writer);
    });
    expect(await uow.pruneEvents(new Date(Date.now() + 1), { aggregates: [Cart] })).toBe(0);
    expect(await logOf(writer)).toEqual(['new1']);
  });

  test('pruning spares an event if the database forgets the version that was kept for it', async () => {
    const { uow, faults, carts, stored } = await openFaulty(harness);
    await uow.run(() => {
      const cart = new Cart('1');
      cart.setLine('tea', 1);
      carts.add(cart);
    });
    faults.once('answer', () => harness.database.query('delete from aftercommit_removals'));
    const prune = () => uow.pruneEvents(new Date(Date.now() + 1), { aggregates: [Cart] });
    expect([await prune(), await stored()]).toEqual([0, ['1']]);
    expect([await prune(), await stored()]).toEqual([1, []]);
  });

  test('an event is not passed over if the database forgets that it was parked', async () => {
    const app = harness.open();
    const { seen, failing, handle } = recorder('a1');
    const [running, goOn] = [latch(), latch()];
    const handler = async (event: RecordedEvent) => {
      running.open();
      await goOn.opened;
      handle(event);
    };
    const subscription = app.uow.subscribe('s', handler, { ...BEGINNING, retry: { attempts: 1 } });
    await app.add('a', 1);
    await running.opened;
    const restore = await backUp(harness.database);
    const parked = new Promise((resolve) => app.uow.lifecycle.on('parked', resolve));
    goOn.open();
    await parked;
    await restore();
    failing.clear();
    await app.add('a', 2);
    await subscription.caughtUp();
    expect(seen).toEqual(['a1', 'a2']);
    takeErrors(app);
  });

  test.each([0, 2])(
    "`from: 'now'` misses nothing if the database forgets its name, and %i events",
    async (lost) => {
      const [app, writer] = [harness.open(), harness.open()];
      await writer.add('old', 1);
      const restore = await backUp(harness.database);
      const { seen, handle } = recorder();
      const subscription = app.uow.subscribe('s', handle, { from: 'now', ...QUICK });
      await subscription.caughtUp();
      await seed(writer, lost, 1, 'lost');
      await subscription.caughtUp();
      await restore();
      const later = await seed(writer, 4, 1, 'new');
      await eventually(() => expect(seen).toEqual(expect.arrayContaining(later)));
      await subscription.caughtUp();
      expect(seen).not.toContain('old1');
      takeErrors(app);
    },
  );

  test('a reader that follows the log is told, and does not skip what takes the lost places', async () => {
    const [app, writer] = [harness.open(), harness.open()];
    await writer.add('kept', 1);
    const restore = await backUp(harness.database);
    await writer.add('lost', 1);
    const seen: string[] = [];
    const following = async () => {
      for await (const { event } of app.uow.readLog({ follow: true })) {
        if (seen.push(label(event)) !== 2) continue;
        await restore();
        await writer.add('new', 1, 2);
      }
    };
    expect(await rejection(following())).toBeInstanceOf(DatabaseWentBackError);
    expect(seen).toEqual(['kept1', 'lost1']);
  });
});
