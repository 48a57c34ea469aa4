import type { RecordedEvent } from 'aftercommit';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { type App, onStores } from '../support/harness.js';
import { seed } from '../support/subscriptions.js';
import { JOINED_CARTS, verifyJoined } from './kill-run-checks.js';
import { prepareProgram, type Program } from './subscriber-processes.js';
import type { Job } from './subscriber-program.js';

let program: Program;
beforeAll(async () => {
  program = await prepareProgram();
});
afterAll(() => program.remove());

async function eventsOf({ uow }: App): Promise<RecordedEvent[]> {
  const log: RecordedEvent[] = [];
  for await (const { event } of uow.readLog()) log.push(event);
  return log;
}

onStores({ sql: true }, (harness) => {
  beforeEach(async () => {
    await harness.database.query(JOINED_CARTS);
  });

  function start(role: Job['role'], version: number) {
    const { kind, address } = harness.database;
    const child = program.start({ role, kind, address, lease: 500, version });
    onTestFinished(async () => {
      await child.kill();
    });
    return child.ended;
  }

  async function tags(cart: number): Promise<string[]> {
    const query = `select tag from cart_tags where cart_id = ${cart} order by id`;
    return (await harness.database.query(query)).map(({ tag }) => String(tag));
  }

  test('a raised version resets once, though it is killed in the reset and in the rebuild', async () => {
    const app = harness.open();
    await seed(app, 20, 5);
    await start('projection', 1);
    const live = await tags(3);

    expect(await start('crashInReset', 2)).toBe('SIGKILL');
    expect([await tags(3), await tags(4)]).toEqual([live, []]);
    expect(await start('crashInRebuild', 2)).toBe('SIGKILL');
    expect((await tags(3)).length).toBeLessThan(live.length);
    await Promise.all([start('projection', 2), start('projection', 2), start('projection', 1)]);

    expect([await tags(3), await tags(4)]).toEqual([live, ['2']]);
    verifyJoined(await eventsOf(app), live, []);
  }, 120_000);

  test('within six restarts, the event that kills a batch is parked, and those before it are kept', async () => {
    const app = harness.open();
    await seed(app, 10, 5);
    await app.add('poison', 1);
    await app.add('behind', 1);
    let restarts = 0;
    while ((await start('projection', 1)) === 'SIGKILL' && restarts < 7) restarts++;
    expect(restarts).toBeLessThanOrEqual(6);
    expect(await app.uow.subscriptions.status()).toMatchObject([
      { backlog: 2, parked: [{ aggregateId: 'poison' }] },
    ]);
    verifyJoined((await eventsOf(app)).slice(0, 50), await tags(3), []);
  }, 120_000);
});
