import { DatabaseWentBackError, createUnitOfWork, type RecordedEvent } from 'aftercommit';
import { expect, onTestFinished, test } from 'vitest';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { holdingProxy, type Link } from '../support/holding-proxy.js';
import { latch } from '../support/latch.js';
import { openStore } from '../support/open-store.js';
import { BEGINNING, eventually, project, projected } from '../support/subscriptions.js';
import { execute } from '../support/store-kinds.js';
import { sql } from 'drizzle-orm';
import { ask } from './own-server.js';
import { primaryAndStandby, WITHOUT_POSTGRES } from './primary-and-standby.js';

/** A packet that holds nothing else. */
const COMMIT = /^.{5}commit\0?$/s;

onStores({ server: true }, (harness) => {
  test.each(['log', 'aggregate'] as const)(
    'a projection in the order of the %s applies nothing twice when its COMMIT arrives late',
    async (ordering) => {
      // A pooler keeps the session alive, so that the COMMIT can still take effect.
      const proxy = await holdingProxy(harness.database.address, { asPooler: true });
      const writer = harness.open();
      const app = harness.open({ store: openStore(harness.database.kind, proxy.address) });
      const [committing, startedAgain] = [latch<Link>(), latch()];
      let calls = 0;
      const handler = async (event: RecordedEvent) => {
        await project(app, event);
        if (++calls === 1) void proxy.holdAt(COMMIT, 'request').then(committing.open);
        if (event.version === 3) startedAgain.open();
      };
      await writer.add('a', 1);
      const projection = app.uow.projection('p', handler, { ordering });
      const link = await committing.opened;
      await writer.add('a', 2, 3);
      link.hangUp();
      // It is right to wait for the old transaction, so this only gives it the time to go wrong.
      await Promise.race([
        startedAgain.opened,
        new Promise((resolve) => setTimeout(resolve, 2000)),
      ]);
      link.request.release();
      await projection.caughtUp();
      expect(await projected(harness)).toEqual(['a1', 'a2', 'a3']);
      app.errors.length = 0;
    },
  );
});

test.skipIf(WITHOUT_POSTGRES)(
  'workers that outlive the promotion of a lagging standby deliver all that follows, and no ghost',
  async () => {
    const { front, standby, lag, failOver } = await primaryAndStandby();
    const errors: unknown[] = [];
    const store = openStore('postgres', front.address);
    const uow = createUnitOfWork({ store, onError: (error) => errors.push(error) });
    onTestFinished(() => uow.close({ timeout: 1000 }));
    const counters = uow.repository(Counter);
    const commit = async (prefix: string, count: number) => {
      const ids = Array.from({ length: count }, (_, index) => `${prefix}${index}`);
      for (const id of ids)
        await eventually(() => uow.run(() => counters.add(Counter.with(id, 1))));
      return ids;
    };
    await execute(uow.db, sql`create table effects (id text)`);
    const seen = new Set<string>();
    const [running, goOn] = [latch(), latch()];
    const plain = uow.subscribe('plain', ({ aggregateId }) => seen.add(aggregateId), BEGINNING);
    const apply = async ({ aggregateId }: RecordedEvent) => {
      if (aggregateId === 'lost10') {
        running.open();
        await goOn.opened;
      }
      await execute(uow.db, sql`insert into effects values (${aggregateId})`);
    };
    const exact = uow.subscribe('exact', apply, { ...BEGINNING, transactional: true });

    const kept = await commit('kept', 5);
    await Promise.all([plain.caughtUp(), exact.caughtUp()]);
    await lag();
    await commit('lost', 20);
    await Promise.all([plain.caughtUp(), running.opened]);
    await failOver();
    goOn.open();
    const later = await commit('new', 30);
    await Promise.all([plain.caughtUp(), exact.caughtUp()]);

    expect(later.filter((id) => !seen.has(id))).toEqual([]);
    const effects = (await ask(standby.url, 'select id from effects')).map(({ id }) => id);
    expect(effects.sort()).toEqual([...kept, ...later].sort());
    expect(errors).toContainEqual(expect.any(DatabaseWentBackError));
  },
  180_000,
);
