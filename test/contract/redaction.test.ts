import {
  createUnitOfWork,
  type EventDefinitions,
  EventSourcedAggregate,
  InvalidArgumentError,
  InvalidEventError,
  ReadOnlyError,
  type RecordedEvent,
  SerializationError,
  type Store,
  TransactionStateError,
} from 'aftercommit';
import { job } from 'aftercommit/jobs';
import { withRollback } from 'aftercommit/testing';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import type { Session } from '../../src/infra/stores/port.js';
import { connect, defineStore } from '../../src/infra/stores/store.js';
import { Cart } from '../support/domain.js';
import { overlay } from '../support/faulty-store.js';
import {
  abandon,
  fill,
  inTables,
  LATER,
  logOf,
  namedCarts,
  openShop,
  tablesWith,
} from '../support/forgetting.js';
import { type Harness, onStores } from '../support/harness.js';
import { latch, rejection, timeFor } from '../support/latch.js';
import { BEGINNING, NO_RETRY } from '../support/subscriptions.js';
import { watchedStore } from '../support/watched-store.js';

const MARK = 'Ada Lovelace';

type Details = { name: string; city: string };
type PersonEvent = { type: 'Named'; data: Details } | { type: 'Seen' };

function open(harness: Harness, events: EventDefinitions = {}, store: Store = harness.store()) {
  class Person extends EventSourcedAggregate<PersonEvent, string[]> {
    static readonly type = 'person';
    static readonly events = events;
    protected initialState() {
      return [];
    }
    protected evolve(state: string[], event: PersonEvent) {
      return event.type === 'Named' ? [...state, event.data.name.trim()] : state;
    }
    happen(event: PersonEvent): void {
      this.record(event);
    }
  }
  const errors: unknown[] = [];
  const uow = createUnitOfWork({
    store,
    aggregates: [Person],
    onError: (error) => errors.push(error),
  });
  onTestFinished(async () => {
    await uow.close({ timeout: 1000 });
    expect(errors).toEqual([]);
  });
  const people = uow.repository(Person, { snapshots: { every: 2, stateVersion: 1 } });
  return {
    uow,
    people,
    errors,
    commit: (id: string, ...recorded: PersonEvent[]) =>
      uow.run(async () => {
        const person = (await people.find(id)) ?? new Person(id);
        for (const event of recorded) person.happen(event);
        people.add(person);
      }),
    redact: (rewrite: (event: RecordedEvent<PersonEvent>) => unknown = blank, id = 'p') =>
      uow.run(() => people.redact(id, rewrite as typeof blank)),
    names: async (id = 'p') => (await people.get(id)).state,
  };
}

const SEEN = { type: 'Seen' } as const;
const named = (name: string): PersonEvent => ({ type: 'Named', data: { name, city: 'London' } });

function blank(event: RecordedEvent<PersonEvent>): Details | undefined {
  return event.type === 'Named' ? { ...event.data, name: 'gone' } : undefined;
}

function homeless({ data }: RecordedEvent<PersonEvent>): Details | undefined {
  return data && { ...data, city: '' };
}

/** Gives the function that lets its unit commit. */
async function redactAndHold({ uow, people }: ReturnType<typeof open>) {
  const [redacted, resume] = [latch(), latch()];
  const unit = uow.run(async () => {
    await people.redact('p', blank);
    await (redacted.open(), resume.opened);
  });
  await redacted.opened;
  return () => (resume.open(), unit);
}

onStores({}, (harness) => {
  test("rewrites one aggregate's data and nothing else, and it loads and replays with that", async () => {
    const app = open(harness);
    await app.commit('p', named(MARK), SEEN, named(`${MARK} King`));
    await app.commit('other', named('Grace'));
    await app.uow.idle();
    const heard: unknown[] = [];
    const subscription = app.uow.subscribe('s', ({ data }) => heard.push(data?.name), BEGINNING);
    await subscription.caughtUp();
    const [history, log] = [await app.people.history('p'), await logOf(app)];
    expect(await tablesWith(harness, MARK)).toEqual(['events', 'snapshots']);

    expect(await app.redact()).toBe(2);
    expect(await tablesWith(harness, MARK)).toEqual([]);
    expect(await inTables(harness.store(), (session) => session.count('snapshots', {}))).toBe(0);
    expect(await app.people.history('p')).toEqual(
      history.map((event) => ({ ...event, data: blank(event) })),
    );
    expect(await logOf(app)).toEqual(log);
    expect([await app.names(), await app.names('other')]).toEqual([['gone', 'gone'], ['Grace']]);
    await subscription.replay({ reset: () => heard.splice(0) });
    expect(heard).toEqual(['gone', undefined, 'gone', 'Grace']);
  });

  test('what is left is in the places that the manual lists, and goes as it says', async () => {
    const app = open(harness);
    const reminder = job<string>(app.uow, 'reminder');
    await app.uow.run(
      async () => {
        await app.commit('p', named(MARK), SEEN);
        reminder.schedule(MARK, { key: 'p' });
        return MARK;
      },
      { idempotencyKey: 'k' },
    );
    const refuse = ({ data }: RecordedEvent<PersonEvent>): void => {
      if (data?.name === MARK) throw new Error(`cannot greet ${data.name}`);
    };
    const subscription = app.uow.subscribe('s', refuse, NO_RETRY);
    await subscription.caughtUp();
    expect(app.errors.splice(0)).toHaveLength(1);
    await app.redact();
    expect((await tablesWith(harness, MARK)).sort()).toEqual(['holds', 'idempotencyKeys', 'jobs']);

    await app.uow.run(() => reminder.cancel('p'));
    await app.uow.pruneIdempotencyKeys(LATER);
    await subscription.retryParked();
    await subscription.caughtUp();
    expect(await tablesWith(harness, MARK)).toEqual([]);
  });

  test('withRollback takes it back', async () => {
    const app = open(harness);
    await app.commit('p', named(MARK));
    await withRollback(app.uow, async () => {
      await app.redact();
      expect(await app.names()).toEqual(['gone']);
    });
    expect(await app.names()).toEqual([MARK]);
  });

  test('a table-mapped aggregate can be redacted, also after its removal', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 2);
    await abandon(app, 'a');
    const count = await app.uow.run(() =>
      app.carts.redact('a', ({ data }) => data && { ...data, sku: '' }),
    );
    expect(count).toBe(2);
    expect((await app.carts.history('a')).map(({ data }) => data?.sku)).toEqual([
      '',
      '',
      undefined,
    ]);
  });

  test('a snapshot from when its class was event-sourced goes too', async () => {
    const old = open(harness);
    await old.commit('p', named(MARK), SEEN);
    await old.uow.idle();
    expect(await tablesWith(harness, MARK)).toEqual(['events', 'snapshots']);
    class Mapped extends Cart {
      static override readonly type = 'person' as never;
    }
    await using uow = createUnitOfWork({ store: harness.store() });
    const people = uow.repository(Mapped, namedCarts(harness, Mapped));
    await uow.run(() => people.redact('p', blank as never));
    expect(await tablesWith(harness, MARK)).toEqual([]);
  });

  test('an id that has never had events gives 0, and is stored nowhere', async () => {
    expect(await open(harness).redact(blank, MARK)).toBe(0);
    expect(await tablesWith(harness, MARK)).toEqual([]);
  });

  test('it reaches every page of a long stream', async () => {
    const app = open(harness);
    await app.commit('p', named(MARK), ...Array<PersonEvent>(2000).fill(SEEN), named(MARK));
    expect(await app.redact()).toBe(2);
    expect(await app.names()).toEqual(['gone', 'gone']);
  });

  test('it rolls back with its unit and with its savepoint, in the instance too', async () => {
    const app = open(harness);
    await app.commit('p', named(MARK));
    const failing = async () => {
      await app.people.redact('p', blank);
      expect(await app.names()).toEqual(['gone']);
      throw new Error('no');
    };
    await expect(app.uow.run(failing)).rejects.toThrow('no');
    await app.uow.run(async () => {
      const person = await app.people.get('p');
      await expect(app.uow.run(failing, { propagation: 'nested' })).rejects.toThrow('no');
      expect(person.state).toEqual([MARK]);
    });
    expect(await app.names()).toEqual([MARK]);
  });

  test("it covers the unit's own earlier events, and the unit goes on with the new state", async () => {
    const app = open(harness);
    await app.commit('p', named(MARK));
    await app.uow.run(async () => {
      const person = await app.people.get('p');
      person.happen(named(MARK));
      expect(await app.people.redact('p', blank)).toBe(2);
      person.happen(named('later'));
      expect(person.state).toEqual(['gone', 'gone', 'later']);
    });
    await app.uow.idle();
    expect(await tablesWith(harness, MARK)).toEqual([]);
    expect(await app.names()).toEqual(['gone', 'gone', 'later']);
  });

  test('the function gets the present shape, and what it gives is not upcast again', async () => {
    await open(harness).commit('p', { type: 'Called', data: MARK } as never);
    const upcasters = [(name: string) => ({ name, city: 'unknown' })];
    const app = open(harness, { Named: { renamedFrom: ['Called'], upcasters } });
    expect(await app.redact()).toBe(1);
    expect(await app.people.history('p')).toMatchObject([
      { type: 'Named', data: { name: 'gone', city: 'unknown' } },
    ]);
  });

  test('bad data or a bad function changes no event, even if the unit then commits', async () => {
    const schema = z
      .object({ name: z.string().min(1).nullable() })
      .refine(({ name }) => Promise.resolve(name !== 'late'));
    await open(harness).commit('p', named(MARK), named(MARK));
    const app = open(harness, { Named: { schema } });
    const history = await app.people.history('p');
    const faults: [(event: RecordedEvent) => unknown, unknown][] = [
      [() => ({ name: '' }), InvalidEventError],
      [() => ({ name: 'late' }), InvalidEventError],
      [() => ({ name: 'x', call: () => 0 }), InvalidEventError],
      [() => ({ name: null }), /would no longer load/],
      [(event) => ({ ...event, data: { name: 'x' } }), /a whole event/],
      [() => false, /returned false/],
      [({ data }) => delete (data as Partial<Details>).name, /returned true/],
      [() => Promise.reject(new Error('unheard')), /a promise/],
      [() => JSON.parse('{') as unknown, SyntaxError],
    ];
    for (const [fault, error] of faults) {
      await app.uow.run(async () => {
        const second = (event: RecordedEvent<PersonEvent>) =>
          event.version === 1 ? blank(event) : (fault(event) as never);
        await expect(app.people.redact('p', second)).rejects.toThrow(error);
      });
    }
    await expect(app.redact(null as never)).rejects.toThrow(InvalidArgumentError);
    await expect(app.redact(blank, '')).rejects.toThrow(InvalidArgumentError);
    await expect(app.people.redact('p', blank)).rejects.toThrow(TransactionStateError);
    await expect(
      app.uow.run(() => app.people.redact('p', blank), { readOnly: true }),
    ).rejects.toThrow(ReadOnlyError);
    expect(await app.people.history('p')).toEqual(history);
  });

  test('of two at once in one unit, neither undoes the other', async () => {
    const app = open(harness);
    await app.commit('p', named(MARK));
    await app.uow.run(() => Promise.all([app.redact(), app.redact(homeless)]));
    expect(await app.people.history('p')).toMatchObject([{ data: { name: 'gone', city: '' } }]);
  });

  test('nor does one in another unit, which waits', async () => {
    const app = open(harness);
    await app.commit('p', named(MARK));
    await app.redact(() => undefined);
    const commit = await redactAndHold(app);
    const second = app.redact(homeless);
    await timeFor(second);
    await Promise.all([commit(), second]);
    expect(await app.people.history('p')).toMatchObject([{ data: { name: 'gone', city: '' } }]);
  });

  /** A process that stops just before it writes a snapshot of the old data. */
  function heldTaker() {
    const [reached, resume] = [latch(), latch()];
    const store = defineStore('held', () => {
      const backend = connect(harness.store());
      const update: Session['update'] = async (...args) => {
        if (JSON.stringify(args).includes(MARK)) await (reached.open(), resume.opened);
        return backend.direct.update(...args);
      };
      return { ...backend, direct: overlay(backend.direct, { update }) };
    });
    const taker = open(harness, {}, store);
    return { ...taker, reached: reached.opened, finish: () => (resume.open(), taker.uow.idle()) };
  }

  test.each(['first', 'later'])(
    "it wins against an aggregate's %s snapshot that is written after its commit",
    async (which) => {
      const [app, taker] = [open(harness), heldTaker()];
      if (which === 'later') await taker.commit('p', SEEN, SEEN).then(() => taker.uow.idle());
      await taker.commit('p', named(MARK), SEEN);
      await taker.reached;
      await app.redact();
      await taker.finish();
      expect(await tablesWith(harness, MARK)).toEqual([]);
      expect(await app.names()).toEqual(['gone']);
    },
  );

  test('and also if older code, whose state lacks the data, stores its snapshot again', async () => {
    const [app, taker] = [open(harness), heldTaker()];
    await app.commit('p', named(MARK), SEEN).then(() => app.uow.idle());
    const key = { aggregateType: 'person', aggregateId: 'p' };
    const older = { ...key, version: 2, stateVersion: 0, state: '[]', checksum: 'the same' };
    const storeOlder = () =>
      inTables(harness.store(), async (session) => {
        await session.delete('snapshots', key);
        await session.insert('snapshots', [older]);
      });
    await storeOlder();
    await taker.names();
    await taker.reached;
    await app.redact();
    await storeOlder();
    await taker.finish();
    expect(await tablesWith(harness, MARK)).toEqual([]);
  });

  test('it wins against a snapshot that is begun before its commit', async () => {
    const [app, taker] = [open(harness), open(harness)];
    await app.commit('p', named(MARK), SEEN);
    await app.uow.idle();
    await inTables(harness.store(), (session) => session.delete('snapshots', {}));
    const commit = await redactAndHold(app);
    expect(await taker.names()).toEqual([MARK]);
    await timeFor(taker.uow.idle());
    await Promise.all([commit(), taker.uow.idle()]);
    expect(await tablesWith(harness, MARK)).toEqual([]);
    expect(await tablesWith(harness, 'gone')).toEqual(['events', 'snapshots']);
  });
});

onStores({ server: true }, (harness) => {
  test('the log goes on while its unit is open', async () => {
    const [app, other] = [open(harness), harness.open({ storeOptions: { lockTimeout: 1000 } })];
    await app.commit('p', named(MARK));
    const commit = await redactAndHold(app);
    await other.add('c', 1);
    expect(await logOf(other).finally(commit)).toEqual(['p1@1', 'c1@2']);
  });

  test('it does so too if an event commits just as it begins', async () => {
    const [writer, other] = [open(harness), harness.open({ storeOptions: { lockTimeout: 1000 } })];
    let heads = 0;
    const store = watchedStore(harness.store(), async ({ method }, proceed) => {
      const answer = await proceed();
      if (method === 'head' && ++heads === 1) await writer.commit('p', named(MARK));
      return answer;
    });
    const commit = await redactAndHold(open(harness, {}, store));
    await other.add('c', 1);
    expect(await logOf(other).finally(commit)).toEqual(['p1@1', 'c1@2']);
    expect(await writer.names()).toEqual(['gone']);
  });

  test('at a snapshot from before another redaction, it fails and undoes nothing', async () => {
    const [app, other] = [open(harness), open(harness)];
    await app.commit('p', named(MARK));
    await other.redact(() => undefined);
    const late = app.uow.run(
      async () => {
        await app.people.redact('nobody', blank);
        await other.redact();
        await app.people.redact('p', homeless);
      },
      { isolation: 'repeatable read' },
    );
    expect(await rejection(late)).toBeInstanceOf(SerializationError);
    expect(await app.names()).toEqual(['gone']);
  });

  test('it works at every isolation level on events that no reader has seen', async () => {
    const app = open(harness);
    for (const isolation of ['repeatable read', 'serializable'] as const) {
      await app.commit(isolation, named(MARK));
      expect(await app.uow.run(() => app.people.redact(isolation, blank), { isolation })).toBe(1);
    }
  });
});
