// A user's tests under Jest, which runs them in a realm and a module system of its own.
const { createUnitOfWork, EventSourcedAggregate, ConcurrencyError } = require('aftercommit');
const { job } = require('aftercommit/jobs');
const { postgres } = require('aftercommit/postgres');
const { postgresJs } = require('aftercommit/postgres-js');
const { sqlite } = require('aftercommit/sqlite');
const { given, memory } = require('aftercommit/testing');

class Bell extends EventSourcedAggregate {
  static type = 'bell';
  initialState() {
    return [];
  }
  evolve(rings, { data }) {
    return [...rings, data];
  }
  ring(at) {
    this.record({ type: 'Rang', data: { at } });
    return this;
  }
}

const url = process.env.DATABASE_URL;
const stores = {
  memory,
  sqlite: () => sqlite(':memory:'),
  ...(url && { pg: () => postgres(url), 'postgres.js': () => postgresJs(url) }),
};

test.each(Object.keys(stores))('%s gives back the dates and errors of this realm', async (name) => {
  const uow = createUnitOfWork({ store: stores[name](), aggregates: [Bell] });
  try {
    const bells = uow.repository(Bell);
    const heard = [];
    const subscription = uow.subscribe(name, (event) => void heard.push(event), { from: 'now' });
    const add = () => uow.run(() => bells.add(new Bell(name).ring(new Date(0))));
    await add();
    await subscription.caughtUp();

    expect((await bells.get(name)).state).toStrictEqual([{ at: new Date(0) }]);
    expect(heard).toMatchObject([{ data: { at: expect.any(Date) }, recordedAt: expect.any(Date) }]);
    await expect(add()).rejects.toBeInstanceOf(ConcurrencyError);
    await expect(add()).rejects.toBeInstanceOf(Error);
  } finally {
    await uow.close();
  }
});

test('given compares dates', () => {
  const rang = given(new Bell('b')).when((bell) => bell.ring(new Date(0)));
  rang.expectEvents([{ type: 'Rang', data: { at: new Date(0) } }]);
  expect(() => rang.expectEvents([{ type: 'Rang', data: { at: new Date(1) } }])).toThrow();
});

test("a job follows Jest's clock", async () => {
  jest.useFakeTimers();
  const uow = createUnitOfWork({ store: memory() });
  const [alarm, ring] = [job(uow, 'alarm'), jest.fn()];
  alarm.handle(ring);
  await uow.run(() => alarm.schedule('wake up', { delay: 60_000 }));
  await uow.drain();
  expect(ring).not.toHaveBeenCalled();
  jest.setSystemTime(Date.now() + 60_000);
  await uow.drain();
  expect(ring).toHaveBeenCalledTimes(1);
  await uow.close();
  jest.useRealTimers();
});
