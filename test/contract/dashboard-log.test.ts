import { randomUUID } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { partitionOf } from '../../src/infra/events/envelope.js';
import { readActivity } from '../../src/infra/inspection/activity.js';
import { PRUNING_LOCK } from '../../src/infra/log/pruned.js';
import { type Shown, storeEvents, visitor } from '../support/dashboard.js';
import { Counter } from '../support/domain.js';
import { type Harness, onStores } from '../support/harness.js';
import { sessionOf } from '../support/jobs.js';
import { BEGINNING } from '../support/subscriptions.js';
import { watchedStore } from '../support/watched-store.js';

const down = (from: number, to: number) =>
  Array.from({ length: from - to + 1 }, (_, at) => from - at);

function causedBy(causationId: string | undefined, position: number, id: string = randomUUID()) {
  return { position, id, metadata: JSON.stringify({ causationId }) };
}

/** On a clock by which each look at the log takes a second, so that every search stops after one. */
function openSlowly(harness: Harness) {
  let lost = 0;
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + lost);
  onTestFinished(() => clock.mockRestore());
  const store = watchedStore(harness.store(), ({ method, table }, proceed) => {
    if (method === 'mentions' || table === 'events') lost += 1000;
    return proceed();
  });
  return harness.open({ store });
}

/** The pages from `first` on, for as long as they offer one of the links. */
async function walk(first: Shown, ...labels: string[]): Promise<Shown[]> {
  const pages = [first];
  for (const page of pages) {
    const label = labels.find((each) => page.offers(each));
    if (label) pages.push(await page.follow(label));
  }
  return pages;
}

onStores({}, (harness) => {
  test('the log and a history come newest first, in pages, and the log has filters', async () => {
    const app = harness.open();
    await app.add('a', ...down(60, 1));
    const metadata = { correlationId: 'req-"7"' };
    for (const id of ['b', 'c'])
      await app.uow.run(() => app.counters.add(Counter.with(id, 1)), { metadata });
    await app.uow.run(async () => (await app.counters.get('b')).note('req-"7"'));
    const open = visitor(app, { payloads: true });
    const positions = async (path: string) =>
      (await walk(await open(path), 'Older', 'Search further back')).map((page) => page.positions);

    expect(await positions('/log')).toEqual([down(63, 14), down(13, 1)]);
    expect(await positions('/aggregate?type=counter&id=a')).toEqual([down(60, 11), down(10, 1)]);
    const { id } = (await sessionOf(app).select('events', { position: 5 }))[0]!;
    for (const [filter, expected] of Object.entries({
      'type=Noted': [63],
      'aggregate=b&aggregateType=counter&type=': [63, 61],
      'aggregateType=cart': [],
      [`id=${id.toUpperCase()}`]: [5],
      'correlation=req-"7"': [62, 61],
      'correlation=req-"7"&aggregate=c': [62],
    }))
      expect((await positions(`/log?${filter}`)).flat(), filter).toEqual(expected);
    const event = await visitor(app)('/event?position=61');
    expect((await event.follow('Same correlation')).rows).toHaveLength(2);
    expect((await open('/aggregate?type=counter&id=z')).status).toBe(404);
    expect((await open('/event?position=64')).status).toBe(404);
  });

  test('the tail gives each new event once, and says when it leaves some out', async () => {
    const app = harness.open();
    const open = visitor(app);
    await app.add('a', 1);
    let page = await open('/log?aggregate=a&live=on');
    const poll = async () =>
      (page = await open(/data-next="\/ops([^"]*)"/.exec(page.html)![1]!.replace('amp;', '')));
    await app.add('b', 1);
    await app.add('a', 2);
    expect((await poll()).positions).toEqual([3]);
    expect((await poll()).positions).toEqual([]);
    await app.add('a', ...down(52, 1));
    expect((await poll()).positions).toEqual(down(55, 6));
    expect((await page.follow('See those between')).positions).toEqual([5, 4, 3, 1]);
  });

  test("an event's page has its causes and effects, and a large tree comes in parts", async () => {
    const app = harness.open();
    const [root, middle, effect, big] = [randomUUID(), randomUUID(), randomUUID(), randomUUID()];
    await storeEvents(app, [
      causedBy('a job', 1, root),
      causedBy(root, 2, middle),
      causedBy(root, 3),
      causedBy(middle, 4, effect),
      causedBy(middle, 5),
      causedBy(effect, 6),
      causedBy(big, 7, big),
      ...down(127, 8).map((position) => causedBy(big, position)),
    ]);
    const open = visitor(app);
    const page = await open('/event?position=2');
    expect(page.positions).toEqual([1, 2, 4, 6, 5]);
    expect(page.text).toContain('Caused by something that is not in the log');
    const parts = await walk(await open('/event?position=7'), 'Next effects');
    expect(parts.map(({ positions }) => positions.toReversed())).toEqual([
      down(107, 7),
      [...down(127, 108), 7],
    ]);
  });

  test('a search stops when its time is up, and its link goes on with nothing lost', async () => {
    const app = openSlowly(harness);
    const [root, middle, effect] = [randomUUID(), randomUUID(), randomUUID()];
    await storeEvents(app, [
      { ...causedBy(undefined, 1, root), type: 'Noted' },
      { ...causedBy(root, 100, middle), type: 'Noted' },
      causedBy(middle, 101, effect),
      causedBy(effect, 6000),
      causedBy(middle, 12_000),
    ]);
    const open = visitor(app);
    const log = await walk(await open('/log?type=Noted&through=101'), 'Search further back');
    expect(log.map(({ positions }) => positions)).toEqual([[100], [], [], [1]]);
    const event = await open('/event?position=100');
    expect(event.positions).toEqual([100, 101]);
    const trees = await walk(event, 'Search further back', 'Search for later effects');
    expect(trees.at(-1)!.positions).toEqual([1, 100, 101, 6000, 12_000]);
  });

  test('a backlog that is too long to count is marked so', async () => {
    const app = openSlowly(harness);
    const idle = app.uow.subscribe('idle', () => undefined, BEGINNING);
    await idle.caughtUp();
    await idle.stop();
    await storeEvents(app, [{}, { position: 9000 }]);
    expect((await visitor(app)()).rows[0]).toMatch(/^idle Not running 2 /);
    await storeEvents(app, [{ position: 500_000, aggregateId: 'far' }]);
    expect((await visitor(app)()).rows[0]).toMatch(/^idle Not running 1\+ 500,000 to read/);
  });

  test('a backlog that is counted in steps is what the status says', async () => {
    const app = harness.open();
    const idle = app.uow.subscribe('idle', () => undefined, BEGINNING);
    await idle.caughtUp();
    await idle.stop();
    await storeEvents(
      app,
      [1, 1000, 1001, 1002, 2001, 2002, 50_000].map((position) => ({ position })),
    );
    await sessionOf(app).update('partitions', { partition: partitionOf('c3') }, { position: 1500 });
    const stillClock = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
    const { rows } = await visitor(app)().finally(() => stillClock.mockRestore());
    expect(await app.uow.subscriptions.status()).toMatchObject([{ backlog: 6 }]);
    expect(rows[0]).toMatch(/^idle Not running 6 /);
  });

  test('the chart counts by time, and gives pruned events to no later stretch', async () => {
    const app = harness.open();
    const times = { 1: 999, 2: 1000, 3: 1999, 4: 2000, 900: 4100, 901: 4200, 902: 9000 };
    await storeEvents(
      app,
      Object.entries(times).map(([at, recordedAt]) => ({ position: Number(at), recordedAt })),
    );
    await sessionOf(app).insert('holds', [PRUNING_LOCK]);
    const buckets = await readActivity(sessionOf(app), 902, 5500, { width: 1000, length: 5 });
    expect(buckets.map(({ count }) => count)).toEqual([2, 1, 0, 2, 1]);
  });
});
