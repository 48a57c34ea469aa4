import { ProjectionStoppedError, type RecordedEvent } from 'aftercommit';
import { expect, test } from 'vitest';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { listModel, logOf, ONE_TRY } from '../support/projections.js';
import { MYSQL } from '../support/store-kinds.js';
import { byAggregate, dealtOut, eventually, seed, takeErrors } from '../support/subscriptions.js';

onStores({}, (harness) => {
  test('one process at a time works, in the order of the log, through handovers', async () => {
    const [apps, model] = [[harness.open(), harness.open(), harness.open()], listModel(harness)];
    const writer = harness.open();
    const running = apps.map((app) => app.uow.projection('p', model.handler(app)));
    await dealtOut(running[0]!, 0, 0, 64);
    for (const [round, projection] of running.entries()) {
      await seed(writer, 40, 2, `r${round}x`);
      // A process that only stands by waits for the one that works.
      await projection.caughtUp();
      expect(await model.rows()).toEqual(await logOf(writer));
      await seed(writer, 40, 2, `r${round}y`);
      if (round < 2) await projection.stop();
    }
    await running[2]!.caughtUp();
    expect(await model.rows()).toEqual(await logOf(writer));
  });

  test("a unit's events keep their recorded order across aggregates", async () => {
    const [app, model] = [harness.open(), listModel(harness)];
    await app.uow.run(() => {
      const [z, a] = [new Counter('z'), new Counter('a')];
      app.counters.add(a);
      app.counters.add(z);
      for (const counter of [z, a, z, a]) counter.add();
    });
    await app.uow.projection('p', model.handler(app)).caughtUp();
    expect(await model.rows()).toEqual(['z1', 'a1', 'z2', 'a2']);
  });

  test('a failing event holds up all behind it through its retries', async () => {
    const [app, model] = [harness.open(), listModel(harness)];
    const all = await seed(app, 10, 2);
    model.failing.add('c3-1');
    const handle = (event: RecordedEvent, { attempt }: { attempt: number }) => {
      if (attempt === 3) model.failing.clear();
      return model.handler(app)(event);
    };
    await app.uow.projection('p', handle, { retry: { delay: 20 } }).caughtUp();
    expect(await model.rows()).toEqual(all);
    expect(takeErrors(app)).toHaveLength(2);
  });

  test.each(['retried', 'skipped'])(
    'a parked event stops it in every process, and is named, until it is %s',
    async (how) => {
      const [app, other, model] = [harness.open(), harness.open(), listModel(harness)];
      // More than the reader holds, so that it has stopped reading too.
      const all = await seed(app, 10, 60);
      model.failing.add('c0-9');
      const first = app.uow.projection('p', model.handler(app), ONE_TRY);
      const error = (await rejection(first.caughtUp())) as ProjectionStoppedError;
      const { parked, backlog } = await first.status();
      expect(error).toBeInstanceOf(ProjectionStoppedError);
      expect(parked).toMatchObject([{ eventId: error.eventId, aggregateId: 'c0-', version: 9 }]);
      expect(error.message).toContain(error.eventId);
      expect(error.message).toMatch(/"Added".*"c0-".*cannot handle c0-9/);
      expect(backlog).toBe(600 - 8);

      const second = other.uow.projection('p', model.handler(other), ONE_TRY);
      await expect(second.caughtUp()).rejects.toThrow(error.eventId);
      await first.stop();
      await dealtOut(second, 64);
      await expect(second.caughtUp()).rejects.toThrow(error.eventId);
      expect(await model.rows()).toEqual(all.slice(0, 8));

      model.failing.clear();
      if (how === 'retried') await app.uow.subscriptions.retryParked('p');
      else await app.uow.subscriptions.skipParked('p', error.eventId);
      await second.caughtUp();
      expect(await model.rows()).toEqual(
        all.filter((each) => how === 'retried' || each !== 'c0-9'),
      );
      expect(takeErrors(app)).toHaveLength(1);
    },
  );

  test('caughtUp rejects if the very last event is parked', async () => {
    const [app, model] = [harness.open(), listModel(harness)];
    await app.add('a', 1, 1);
    model.failing.add('a2');
    const projection = app.uow.projection('p', model.handler(app), ONE_TRY);
    await expect(projection.caughtUp()).rejects.toThrow(ProjectionStoppedError);
    takeErrors(app);
  });

  test('`ordering: aggregate` shares the work, and gives way to a process that needs log order', async () => {
    const [apps, model] = [[harness.open(), harness.open()], listModel(harness)];
    const shared = apps.map((app) =>
      app.uow.projection('p', model.handler(app), { ordering: 'aggregate' }),
    );
    await dealtOut(shared[0]!, 32, 32);
    const before = await seed(apps[0]!, 40, 3);
    await shared[1]!.caughtUp();
    expect(byAggregate(await model.rows())).toEqual(before);

    const app = harness.open();
    const ordered = app.uow.projection('p', model.handler(app));
    await dealtOut(ordered, 0, 0, 64);
    const after = await seed(app, 40, 3, 'd');
    await ordered.caughtUp();
    expect((await model.rows()).slice(before.length)).toEqual(after);
  });

  test('an added type comes whole, also around a parked event, and onError says that it is late', async () => {
    const [app, model] = [harness.open(), listModel(harness)];
    await app.uow.run(() => {
      const counter = new Counter('a');
      for (let count = 0; count < 3; count++) {
        counter.note(count);
        counter.add();
      }
      app.counters.add(counter);
    });
    model.failing.add('a4');
    const narrow = app.uow.projection('p', model.handler(app), { ...ONE_TRY, types: ['Added'] });
    await rejection(narrow.caughtUp());
    await narrow.stop();
    takeErrors(app);

    const wide = app.uow.projection('p', model.handler(app), { types: ['Added', 'Noted'] });
    await eventually(async () => expect(await model.rows()).toEqual(['a2', 'a1', 'a3']));
    model.failing.clear();
    await wide.retryParked();
    await wide.caughtUp();
    expect(await model.rows()).toEqual(['a2', 'a1', 'a3', 'a4', 'a5', 'a6']);
    expect(takeErrors(app).map(String)).toEqual([
      expect.stringMatching(/"Noted".*raise `version`/),
    ]);
  });
});

onStores(MYSQL, (harness) => {
  test('an event that a serializable reader has locked is not overtaken by a later one', async () => {
    const [app, reader, model] = [harness.open(), harness.open(), listModel(harness)];
    const first = app.uow.projection('p', model.handler(app));
    await first.caughtUp();
    await first.stop();
    await app.add('customer', 1);
    await app.add('order', 1);
    await app.add('payment', 1);
    const [locked, finish] = [latch(), latch()];
    const reading = reader.uow.run(
      async () => {
        await reader.counters.get('customer');
        locked.open();
        await finish.opened;
      },
      { isolation: 'serializable' },
    );
    await locked.opened;
    // It gives positions to all that it can.
    await app.uow.subscriptions.status();
    finish.open();
    await reading;
    await app.uow.projection('p', model.handler(app)).caughtUp();
    expect(await model.rows()).toEqual(['customer1', 'order1', 'payment1']);
  });
});
