import { createUnitOfWork } from 'aftercommit';
import { type DueJob, job, jobStatus, recurring } from 'aftercommit/jobs';
import { expect, test } from 'vitest';
import type { SqlKind } from '../support/databases.js';
import { Cart, cartMapping } from '../support/domain.js';
import { createTables, SCHEMAS } from '../support/schema.js';
import { onStores } from '../support/harness.js';
import { openStore } from '../support/open-store.js';
import {
  EVERY_KIND,
  FAR,
  Journal,
  KEY,
  LOG,
  METADATA,
  RESULT,
  SCHEDULE,
  SNAPSHOTS,
} from './contents.js';
import { restore } from './restore.js';

onStores({ sql: true }, ({ kind }) => {
  test('a database of format 1 is read whole, and work goes on in it', async () => {
    const database = await restore(kind as SqlKind, '1');
    const store = openStore(database.kind, database.address);
    await using uow = createUnitOfWork({ store, aggregates: [Journal] });
    const journals = uow.repository(Journal, { snapshots: SNAPSHOTS });

    const log = [];
    for await (const entry of uow.readLog()) log.push(entry);
    expect(log).toEqual(
      LOG.map(({ id, version, data }, index) => ({
        position: index + 1,
        event: {
          id: expect.stringMatching(/^[\da-f-]{36}$/) as string,
          type: 'Written',
          aggregateType: 'journal',
          aggregateId: id,
          version,
          data,
          metadata: METADATA,
          recordedAt: expect.any(Date) as Date,
        },
      })),
    );
    expect(log[0]?.event.data).toStrictEqual(EVERY_KIND);
    expect(await journals.history('KINDS ')).toEqual([log[4]?.event]);

    Journal.applied = 0;
    const { state, version } = await journals.get('kinds');
    expect(state.entries).toStrictEqual([EVERY_KIND, LOG[1]?.data, LOG[5]?.data]);
    expect([version, Journal.applied]).toEqual([3, 1]);
    const result = await uow.run(() => ({ dictionary: {} }), { idempotencyKey: KEY });
    expect(result).toStrictEqual(RESULT);
    expect(Object.getPrototypeOf(result.dictionary)).toBeNull();

    const parked = {
      eventId: log[2]?.event.id,
      version: 1,
      attempts: 1,
      error: '[Error: refused]',
    };
    expect(await uow.subscriptions.status()).toMatchObject([
      { name: 'behind', backlog: 3, parked: [parked], owners: [] },
      { name: 'plain', backlog: 1, parked: [], owners: [] },
    ]);
    async function resume(name: string, types?: ['Written']): Promise<unknown[]> {
      const got: unknown[] = [];
      const subscription = uow.subscribe(name, ({ data }) => got.push(data), {
        from: 'now',
        types,
      });
      await subscription.caughtUp();
      await subscription.retryParked();
      await subscription.caughtUp();
      return got;
    }
    expect(await resume('plain')).toEqual([LOG[5]?.data]);
    expect(await resume('behind', ['Written'])).toEqual([5, 2, 3].map((index) => LOG[index]?.data));

    // Cart 7 was removed at version 4.
    for (const statement of createTables(database.kind)) await database.query(statement);
    const carts = uow.repository(Cart, { mapping: cartMapping(SCHEMAS[database.kind]) });
    await uow.run(() => carts.add(new Cart('7')));
    expect((await carts.get('7')).version).toBe(5);

    // Progress is kept by partition, so an aggregate's new events must go where its old ones are.
    await uow.run(async () => {
      for (const id of ['kinds', 'Zoë 🛒', 'KINDS ']) (await journals.get(id)).write('new');
    });
    const positions = [];
    for await (const { position } of uow.readLog({ after: LOG.length })) positions.push(position);
    expect(positions).toEqual([7, 8, 9]);
    const placed = 'select distinct aggregate_id, e.partition from aftercommit_events as e';
    expect(await database.query(placed)).toHaveLength(3);
  });

  test('what format 1.1 adds is read whole, and work goes on in it', async () => {
    const database = await restore(kind as SqlKind, '1.1');
    const store = openStore(database.kind, database.address, { migrate: false });
    await using uow = createUnitOfWork({ store, aggregates: [Journal] });
    const log = [];
    for await (const { event } of uow.readLog()) log.push(event.data);
    expect(log).toEqual(LOG.map(({ id, data }) => (id === 'KINDS ' ? 'redacted' : data)));

    const [leapDay, task] = await jobStatus(uow);
    expect(leapDay!.name).toBe('leap day');
    const parked = [{ key: 'parked', attempts: 1, error: '[Error: refused]' }];
    expect(task).toMatchObject({ waiting: 1, running: 1, nextRunAt: FAR, parked });

    const [jobs, events] = [[] as DueJob[], [] as unknown[]];
    const worker = job(uow, 'task').handle((due) => jobs.push(due));
    const turns = recurring(uow, 'leap day', SCHEDULE, () => undefined);
    const reset = (): never => expect.fail('The projection was rebuilt.');
    uow.projection('totals', ({ data }) => events.push(data), { version: 2, reset });
    await uow.drain();
    await worker.retryParked();
    await uow.run(async () => (await uow.repository(Journal).get('kinds')).write('new'));
    await uow.drain();
    expect(jobs).toMatchObject([{ key: undefined, metadata: METADATA }, { key: 'parked' }]);
    expect([jobs[0]!.data, events]).toStrictEqual([EVERY_KIND, ['new']]);
    expect((await turns.status()).nextRunAt!.toISOString()).toMatch(/-02-29T07:00/);
    // Position 7 was pruned, and is not given out again.
    for await (const { position } of uow.readLog({ after: LOG.length })) events.push(position);
    expect(events).toEqual(['new', 8]);
  });
});
