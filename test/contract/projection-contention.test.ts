import { DeadlockError, type RecordedEvent } from 'aftercommit';
import { eq, sql } from 'drizzle-orm';
import { expect, test } from 'vitest';
import { type App, onStores } from '../support/harness.js';
import { listModel, logOf } from '../support/projections.js';
import { byAggregate, dealtOut, seed, takeErrors } from '../support/subscriptions.js';

onStores({}, (harness) => {
  test('among three processes and many writers, no order comes before its customer', async () => {
    const [apps, model] = [[harness.open(), harness.open(), harness.open()], listModel(harness)];
    const running = apps.map((app) => app.uow.projection('p', model.handler(app)));
    await Promise.all(
      Array.from({ length: 6 }, async (_, writer) => {
        for (let count = 0; count < 10; count++) {
          await apps[writer % 3]!.add(`customer${writer}.${count}-`, 1);
          await apps[(writer + 1) % 3]!.add(`order${writer}.${count}-`, 1);
          // Another reader that gives positions.
          await apps[(writer + 2) % 3]!.uow.subscriptions.status();
        }
      }),
    );
    await running[0]!.caughtUp();
    const rows = await model.rows();
    expect(rows).toEqual(await logOf(apps[0]!));
    const early = rows.filter((row, at) => rows.indexOf(row.replace('order', 'customer')) > at);
    expect([rows.length, early]).toEqual([120, []]);
  });
});

onStores({ server: true }, (harness) => {
  test('batches that deadlock on shared rows charge nobody, and write each event once', async () => {
    const [apps, model] = [[harness.open(), harness.open()], listModel(harness)];
    const { carts } = harness.schema;
    await harness.database.query("insert into carts values (0, 0, ''), (1, 0, ''), (2, 0, '')");
    const handler = (app: App) => async (event: RecordedEvent) => {
      const id = (parseInt(event.aggregateId.slice(1)) + event.version) % 3;
      await app.uow.db
        .update(carts)
        .set({ version: sql`version + 1` })
        .where(eq(carts.id, id));
      await model.handler(app)(event);
    };
    const options = { ordering: 'aggregate', concurrency: 2, retry: { attempts: 1 } } as const;
    const running = apps.map((app) => app.uow.projection('p', handler(app), options));
    await dealtOut(running[0]!, 32, 32);
    const all = await seed(apps[0]!, 30, 3);
    await running[0]!.caughtUp();
    expect(byAggregate(await model.rows())).toEqual(all);
    const counts = await apps[0]!.uow.db.select({ count: carts.version }).from(carts);
    expect(counts).toEqual(Array(3).fill({ count: 30 }));
    for (const error of apps.flatMap(takeErrors)) expect(error).toBeInstanceOf(DeadlockError);
  });
});
