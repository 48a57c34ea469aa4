import { expect, test } from 'vitest';
import { Counter } from '../support/domain.js';
import { type App, onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import { BEGINNING, eventually, label, recorder } from '../support/subscriptions.js';

/** Starts a unit that stays open after `first`. The function it gives runs `last` and commits. */
async function keepOpen(
  { uow }: App,
  first: () => unknown,
  options?: Parameters<App['uow']['run']>[1],
) {
  const [opened, resume] = [latch(), latch<(() => unknown) | undefined>()];
  const unit = uow.run(async () => {
    await first();
    opened.open();
    await (
      await resume.opened
    )?.();
  }, options);
  await Promise.race([opened.opened, unit]);
  return (last?: () => unknown) => (resume.open(last), unit);
}

async function append({ uow, counters }: App, id: string): Promise<void> {
  counters.add(Counter.with(id, 1));
  await uow.flush();
}

onStores({}, (harness) => {
  test.each(['plain', '%s 🛒', '\x01', 'a\x011\x01'])(
    'an event of the aggregate %j arrives as it was recorded',
    async (id) => {
      const { uow, add } = harness.open();
      const [recorded, delivered]: [unknown[], unknown[]] = [[], []];
      uow.on('Added', (event) => void recorded.push(event));
      for (const each of ['before', id, 'after']) await add(each, 1);
      await uow.subscribe('s', (event) => void delivered.push(event), BEGINNING).caughtUp();
      expect(delivered).toHaveLength(3);
      expect(delivered).toEqual(expect.arrayContaining(recorded));
    },
  );

  test('neither a rolled-back append nor an idle transaction delays a restart', async () => {
    const [app, idle] = [harness.open(), harness.open()];
    const { seen, handle } = recorder();
    const first = app.uow.subscribe('s', handle, BEGINNING);
    await app.add('a', 1);
    await app.uow.run(() => append(app, 'lost').then(() => app.uow.setRollbackOnly()));
    // Where writers exclude each other, only a reader can stay open beside them.
    const finish = await (harness.can.server
      ? keepOpen(idle, () => idle.write(1))
      : keepOpen(idle, () => idle.counters.get('a'), {
          readOnly: true,
          isolation: 'serializable',
        }));
    await first.stop();
    const second = app.uow.subscribe('s', handle, BEGINNING);
    await app.add('b', 1);
    await second.caughtUp();
    expect(seen).toEqual(['a1', 'b1']);
    await finish();
  });
});

onStores({ server: true }, (harness) => {
  test('a later commit does not wait for an open append, which is not skipped', async () => {
    const app = harness.open();
    const { seen, handle } = recorder();
    const subscription = app.uow.subscribe('s', handle, BEGINNING);
    const finish = await keepOpen(app, () => append(app, 'a'));
    await app.add('b', 1);
    await subscription.caughtUp();
    expect(seen).toEqual(['b1']);
    await finish();
    await subscription.caughtUp();
    expect(seen).toEqual(['b1', 'a1']);
  });

  test('version 1 comes before version 2 of a transaction that began earlier', async () => {
    const app = harness.open();
    const finish = await keepOpen(app, () => app.write(1));
    await app.add('a', 1);
    await finish(() => app.add('a', 1));
    const { seen, handle } = recorder();
    await app.uow.subscribe('s', handle, BEGINNING).caughtUp();
    expect(seen).toEqual(['a1', 'a2']);
  });

  test('a long serializable reader does not stall the events of other aggregates', async () => {
    const [app, reader] = [harness.open(), harness.open()];
    await app.add('a', 1, 1);
    await app.add('b', 1);
    await app.add('c', 1);
    const finish = await keepOpen(reader, () => reader.counters.get('a'), {
      isolation: 'serializable',
    });
    const { seen, handle } = recorder();
    const subscription = app.uow.subscribe('s', handle, BEGINNING);
    await app.add('z', 1);
    await eventually(() => expect(seen).toEqual(expect.arrayContaining(['b1', 'c1', 'z1'])));
    expect((await subscription.status()).parked).toEqual([]);
    await finish();
    await subscription.caughtUp();
    expect(seen.filter((each) => each.startsWith('a'))).toEqual(['a1', 'a2']);
    expect(seen).toHaveLength(5);
  });

  test('readers that give positions at once all see one log, with nothing skipped or reordered', async () => {
    const [WRITERS, EVENTS] = [6, 25];
    const writer = harness.open();
    const follow = async ({ uow }: App) => {
      const entries: { position: number; label: string }[] = [];
      // Each call gives positions, with no pause between them.
      while (entries.length < WRITERS * EVENTS) {
        for await (const { position, event } of uow.readLog({ after: entries.at(-1)?.position }))
          entries.push({ position, label: label(event) });
      }
      return entries;
    };
    const followers = [1, 2, 3, 4].map(() => follow(harness.open()));
    await Promise.all(
      Array.from({ length: WRITERS }, async (_, index) => {
        for (let count = 0; count < EVENTS; count++) {
          await writer.uow.run(async () => {
            await writer.add(`w${index}-`, 1);
            // Appends early and commits late, so that commits overtake each other.
            await writer.uow.flush();
            for (let trips = (index + count) % 3; trips > 0; trips--) await writer.rows();
          });
        }
      }),
    );
    const log = await follow(writer);
    expect(log.map(({ position }) => position)).toEqual(log.map((_, index) => index + 1));
    for (const entries of await Promise.all(followers)) expect(entries).toEqual(log);
    for (let index = 0; index < WRITERS; index++) {
      const own = log.map((entry) => entry.label).filter((each) => each.startsWith(`w${index}-`));
      expect(own).toEqual(Array.from({ length: EVENTS }, (_, n) => `w${index}-${n + 1}`));
    }
  });
});
