import { ClosedError, createUnitOfWork } from 'aftercommit';
import { expect, test } from 'vitest';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { forever, latch, rejection } from '../support/latch.js';
import { fail, hold, NEW, openUnits, tick } from '../support/units.js';

onStores({}, (harness) => {
  test('close refuses new work, and lets running units and their handlers finish', async () => {
    const app = openUnits(harness);
    const { uow, record, add, counters } = app;
    uow.on('Added', ({ aggregateId }) => aggregateId === 'a' && add('handler', 1));
    uow.on(
      'Added',
      ({ aggregateId }) => aggregateId === 'a' && tick().then(() => add('background', 1)),
      { background: true },
    );
    const running = await hold(app, () => record('a'));
    const closed = uow.close({ timeout: 30_000 });
    for (const work of [uow.run(fail), counters.find('a'), uow.ready()].map(rejection)) {
      expect(await work).toBeInstanceOf(ClosedError);
    }
    await running.finish(() => uow.run(() => record('inner'), NEW));
    await Promise.all([closed, uow.close()]);
    expect(await openUnits(harness).stored()).toEqual(['a', 'background', 'handler', 'inner']);
  });

  test('at its deadline, close rolls back what hangs and frees its lock', async () => {
    const app = openUnits(harness);
    app.uow.on('Added', () => forever, { background: true });
    await app.add('committed', 1);
    const status = latch<string>();
    const hanging = await hold(app, () =>
      app.put('a').then(() => app.uow.register({ afterCompletion: status.open })),
    );
    const outcome = rejection(hanging.done);
    await app.uow.close({ timeout: 10 });
    expect(await outcome).toBeInstanceOf(ClosedError);
    expect(await status.opened).toBe('rolledBack');
    const next = openUnits(harness);
    await next.add('a', 1);
    expect(await next.stored()).toEqual(['a', 'committed']);
  });

  test('await using closes it', async () => {
    const outer = createUnitOfWork({ store: harness.store(), aggregates: [Counter] });
    {
      await using uow = outer;
      await uow.run(() => uow.repository(Counter).add(Counter.with('a', 1)));
    }
    await expect(outer.run(fail)).rejects.toThrow(ClosedError);
  });
});
