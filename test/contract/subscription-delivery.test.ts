import {
  ClosedError,
  createUnitOfWork,
  EventSourcedAggregate,
  InvalidArgumentError,
  type RecordedEvent,
  type SubscribeOptions,
  WouldDeadlockError,
} from 'aftercommit';
import { expect, test } from 'vitest';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { forever, latch, rejection } from '../support/latch.js';
import {
  BEGINNING,
  byAggregate,
  eventually,
  label,
  NO_RETRY,
  project,
  projected,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';

const NEVER = 2 ** 31 - 1;

onStores({}, (harness) => {
  test('delivers a backlog of many pages and then new events, in order', async () => {
    const app = harness.open();
    const backlog = await seed(app, 30, 50);
    const { seen, handle } = recorder();
    const subscription = app.uow.subscribe('s', handle, BEGINNING);
    await app.add('c0-', 1);
    await subscription.caughtUp();
    expect(seen).toEqual([...backlog, 'c0-51']);
  });

  test('gives the event that history gives, and is the cause of what its handler records', async () => {
    const { uow, counters, add } = harness.open();
    await uow.run(() => counters.add(Counter.with('a', 7)), { metadata: { user: 'ann' } });
    const events: RecordedEvent[] = [];
    const subscription = uow.subscribe(
      's',
      (event) => event.aggregateId === 'a' && events.push(event) && add('b', 1),
      BEGINNING,
    );
    await subscription.caughtUp();
    expect(events).toEqual(await counters.history('a'));
    expect((await counters.history('b'))[0]!.metadata).toEqual({
      correlationId: events[0]!.metadata.correlationId,
      causationId: events[0]!.id,
    });
  });

  test('a commit in this process wakes it without polling', async () => {
    const { uow, add } = harness.open();
    const { seen, handle } = recorder();
    uow.subscribe('s', handle, { ...BEGINNING, pollInterval: NEVER });
    for (let version = 1; version <= 5; version++) {
      await add('a', 1);
      await eventually(() => expect(seen).toHaveLength(version));
    }
  });

  test("sees another process's commits, and none that was rolled back", async () => {
    const [reader, writer] = [harness.open(), harness.open()];
    const { seen, handle } = recorder();
    await reader.uow.subscribe('s', handle, BEGINNING).caughtUp();
    await writer.uow.run(async () => {
      writer.counters.add(Counter.with('lost', 1));
      await writer.uow.flush();
      writer.uow.setRollbackOnly();
    });
    await writer.add('a', 1);
    await eventually(() => expect(seen).toEqual(['a1']));
  });

  test('goes on where it stopped, whatever `from` says the second time', async () => {
    const { uow, add } = harness.open();
    const { seen, handle } = recorder();
    await add('a', 1);
    const first = uow.subscribe('s', handle, BEGINNING);
    await eventually(() => expect(seen).toEqual(['a1']));
    await first.stop();
    await add('a', 1);
    await uow.subscribe('s', handle, { from: 'now' }).caughtUp();
    expect(seen).toEqual(['a1', 'a2']);
  });

  test('a filter takes an event under its former name, for the class that renamed it', async () => {
    class Renamed extends EventSourcedAggregate<{ type: 'Increased'; data: unknown }, null> {
      static readonly type = 'counter';
      static readonly events = { Increased: { renamedFrom: ['Added'] } };
      protected initialState = () => null;
      protected evolve = () => null;
    }
    class Other extends EventSourcedAggregate<{ type: 'Added' }, null> {
      static readonly type = 'other';
      protected initialState() {
        return null;
      }
      protected evolve() {
        return null;
      }
      add() {
        this.record({ type: 'Added' });
        return this;
      }
    }
    const old = harness.open();
    await old.uow.run(() => {
      const counter = Counter.with('a', 1);
      counter.note('not wanted');
      counter.add(2);
      old.counters.add(counter);
      old.uow.repository(Other).add(new Other('o').add());
    });
    await using uow = createUnitOfWork({ store: harness.store(), aggregates: [Renamed, Other] });
    for (const transactional of [false, true]) {
      const seen: string[] = [];
      const subscription = uow.subscribe(
        `s-${String(transactional)}`,
        (event) => seen.push(`${event.type} ${label(event)}`),
        { ...BEGINNING, types: ['Increased'], transactional },
      );
      await subscription.caughtUp();
      expect(seen).toEqual(['Increased a1', 'Increased a3']);
      expect((await subscription.status()).backlog).toBe(0);
    }
  });

  test.each([false, true])(
    'runs `concurrency` aggregates at once, and each in order (transactional: %s)',
    async (transactional) => {
      const app = harness.open();
      const all = await seed(app, 12, 4);
      const full = latch();
      const running = new Set<string>();
      const seen: string[] = [];
      let most = 0;
      const handle = async (event: RecordedEvent) => {
        expect(running).not.toContain(event.aggregateId);
        most = Math.max(most, running.add(event.aggregateId).size);
        if (most === 4) full.open();
        await full.opened;
        seen.push(label(event));
        running.delete(event.aggregateId);
      };
      await app.uow
        .subscribe('s', handle, { ...BEGINNING, concurrency: 4, transactional })
        .caughtUp();
      expect(most).toBe(4);
      expect(byAggregate(seen)).toEqual(all);
    },
  );

  test('a stuck handler holds up caughtUp, and neither writers nor other aggregates', async () => {
    const { uow, add } = harness.open();
    const release = latch();
    const { seen, handle } = recorder();
    const subscription = uow.subscribe(
      's',
      async (event) => {
        if (label(event) === 'a1') await release.opened;
        handle(event);
      },
      { ...BEGINNING, concurrency: 2 },
    );
    await add('a', 1, 1);
    const caughtUp = subscription.caughtUp().then(() => [...seen]);
    await add('b', 1, 1);
    await eventually(() => expect(seen).toEqual(['b1', 'b2']));
    release.open();
    expect(await caughtUp).toEqual(['b1', 'b2', 'a1', 'a2']);
  });

  test('caughtUp does not wait for what is committed after the call', async () => {
    const { uow, add } = harness.open();
    await add('a', 1);
    let handled = 0;
    const subscription = uow.subscribe('s', () => add('a', 1).then(() => handled++), BEGINNING);
    await subscription.caughtUp();
    expect(handled).toBeGreaterThan(0);
    await subscription.stop();
  });

  test('a handler cannot wait for itself, but can stop its subscription', async () => {
    const { uow, add } = harness.open();
    const done = latch<unknown[]>();
    const subscription = uow.subscribe(
      's',
      async () => {
        const errors = [
          await rejection(subscription.caughtUp()),
          await rejection(subscription.replay()),
        ];
        await subscription.stop();
        done.open(errors);
      },
      BEGINNING,
    );
    await add('a', 1, 1);
    const deadlock = expect.any(WouldDeadlockError) as unknown;
    expect(await done.opened).toEqual([deadlock, deadlock]);
    await subscription.stop();
    expect(await subscription.status()).toMatchObject({ backlog: 1, owners: [] });
    await expect(subscription.caughtUp()).rejects.toThrow(ClosedError);
  });

  test('stopping aborts the signal, and a handler that then fails uses no attempt', async () => {
    const { uow, add } = harness.open();
    await add('a', 1);
    const started = latch();
    const first = uow.subscribe(
      's',
      (_event, { signal }) =>
        new Promise((_resolve, reject) => {
          signal.addEventListener('abort', () => reject(new Error('aborted')));
          started.open();
        }),
      NO_RETRY,
    );
    await started.opened;
    await first.stop({ timeout: NEVER });
    const attempts: number[] = [];
    await uow.subscribe('s', (_event, { attempt }) => attempts.push(attempt), NO_RETRY).caughtUp();
    expect(attempts).toEqual([1]);
  });

  test.each([false, true])(
    'close returns while a handler hangs, and the event comes again (transactional: %s)',
    async (transactional) => {
      const first = harness.open();
      await first.add('a', 1, 1);
      const hanging = latch();
      const options = { ...BEGINNING, transactional, lease: 600 };
      first.uow.subscribe(
        's',
        async (event) => {
          if (event.version === 1) return;
          if (transactional) await first.counters.get('a', { lock: true });
          hanging.open();
          await forever;
        },
        options,
      );
      await hanging.opened;
      await first.uow.close({ timeout: 20 });
      const { seen, handle } = recorder();
      await harness.open().uow.subscribe('s', handle, options).caughtUp();
      expect(seen.at(-1)).toBe('a2');
    },
  );

  test('close cuts short the longer time that an earlier stop gave', async () => {
    const { uow, add } = harness.open();
    await add('a', 1);
    const hanging = latch();
    const subscription = uow.subscribe('s', () => (hanging.open(), forever), BEGINNING);
    await hanging.opened;
    const stopped = subscription.stop({ timeout: NEVER });
    await uow.close({ timeout: 20 });
    await expect(stopped).resolves.toBeUndefined();
  });

  test("from: 'now' leaves out the past and takes all that is committed after the call", async () => {
    const { uow, add } = harness.open();
    await add('old', 1);
    const { seen, handle } = recorder();
    const subscription = uow.subscribe('s', handle, { from: 'now' });
    await Promise.all([add('a', 1), add('old', 1)]);
    await subscription.caughtUp();
    expect(seen.sort()).toEqual(['a1', 'old2']);
  });

  test.each(['has not begun', 'has written', 'subscribes itself'])(
    "from: 'now' takes the events of a running unit that %s",
    async (state) => {
      const { uow, add, counters } = harness.open({
        storeOptions: harness.can.server ? { poolSize: 1 } : {},
      });
      await add('old', 1);
      const { seen, handle } = recorder();
      const subscribe = () => uow.subscribe('s', handle, { from: 'now' });
      const [recorded, subscribed] = [latch(), latch()];
      const unit = uow.run(async () => {
        counters.add(Counter.with('a', 1));
        if (state !== 'has not begun') await uow.flush();
        if (state === 'subscribes itself') return void subscribe();
        recorded.open();
        await subscribed.opened;
      });
      if (state !== 'subscribes itself') {
        await recorded.opened;
        subscribe();
        subscribed.open();
      }
      await unit;
      await eventually(() => expect(seen).toEqual(['a1']));
    },
  );

  test('refuses bad options, a second handler under one name, and a closed unit of work', async () => {
    const { uow } = harness.open();
    const { handle } = recorder();
    for (const bad of [
      { from: undefined },
      { from: 'yesterday' },
      { types: [] },
      { types: null },
      { transactional: 'no' },
      { transactionl: true },
      { concurrency: 0 },
      { retry: { attempts: 0 } },
      { retry: { delay: -1 } },
      { lease: 1 },
    ]) {
      const options = { ...BEGINNING, ...bad } as SubscribeOptions<'Added'>;
      expect(() => uow.subscribe('s', handle, options)).toThrow(InvalidArgumentError);
    }
    expect(() => uow.subscribe('', handle, BEGINNING)).toThrow(InvalidArgumentError);
    uow.subscribe('s', handle, BEGINNING);
    expect(() => uow.subscribe('s', handle, BEGINNING)).toThrow(/already runs/);
    await uow.close();
    expect(() => uow.subscribe('t', handle, BEGINNING)).toThrow(ClosedError);
  });

  test('readLog gives the log in order, and resumes behind a position', async () => {
    const app = harness.open();
    const all = await seed(app, 10, 20);
    const read: string[] = [];
    let after = 0;
    for await (const { position, event } of app.uow.readLog()) {
      after = position;
      if (read.push(label(event)) === 70) break;
    }
    for await (const { event } of app.uow.readLog({ after })) read.push(label(event));
    expect(read).toEqual(all);
  });

  test('readLog follows new events until its signal aborts or the unit of work closes', async () => {
    const { uow, add } = harness.open();
    const abort = new AbortController();
    const follow = (signal?: AbortSignal) => {
      const read: string[] = [];
      const ended = (async () => {
        for await (const { event } of uow.readLog({ follow: true, signal }))
          read.push(label(event));
      })();
      return { read, ended };
    };
    const [aborted, closed] = [follow(abort.signal), follow()];
    await add('a', 1);
    await eventually(() => expect(aborted.read).toEqual(['a1']));
    abort.abort();
    await aborted.ended;
    await add('a', 1);
    await eventually(() => expect(closed.read).toEqual(['a1', 'a2']));
    await uow.close();
    await closed.ended;
  });
});

onStores({ sql: true }, (harness) => {
  test('a transactional handler writes exactly once, however its tries end', async () => {
    const app = harness.open();
    await app.add('a', 1, 1, 1, 1);
    const subscription = app.uow.subscribe(
      's',
      async (event, { attempt }) => {
        await project(app, event);
        if (attempt > 1) return;
        const fail = () => Promise.reject(new Error(label(event)));
        if (event.version === 1) await fail();
        if (event.version === 2) app.uow.setRollbackOnly();
        if (event.version === 3) app.uow.register({ beforeCommit: fail });
        if (event.version === 4) app.uow.afterCommit(fail);
      },
      { ...BEGINNING, transactional: true, retry: { delay: 0 } },
    );
    await subscription.caughtUp();
    expect(await projected(harness)).toEqual(['a1', 'a2', 'a3', 'a4']);
    expect(takeErrors(app).map((error) => (error as Error).name)).toEqual([
      'Error',
      'TransactionStateError',
      'Error',
      'PostCommitError',
    ]);
  });

  test('a transactional handler that outlasts stop still writes exactly once', async () => {
    const app = harness.open();
    await app.add('a', 1);
    const [started, release] = [latch(), latch()];
    const handle = async (event: RecordedEvent) => {
      started.open();
      await release.opened;
      await app.uow.run(() => project(app, event));
    };
    const options = { ...BEGINNING, transactional: true, lease: 400 };
    const first = app.uow.subscribe('s', handle, options);
    await started.opened;
    await first.stop({ timeout: 0 });
    release.open();
    await app.uow.subscribe('s', handle, options).caughtUp();
    expect(await projected(harness)).toEqual(['a1']);
  });
});

onStores({ server: false }, (harness) => {
  test('a unit that holds the write lock is told that it cannot wait for a subscription', async () => {
    const { uow, counters } = harness.open();
    await uow.run(async () => {
      counters.add(Counter.with('a', 1));
      await uow.flush();
      const subscription = uow.subscribe('s', () => undefined, BEGINNING);
      await expect(subscription.caughtUp()).rejects.toThrow(WouldDeadlockError);
      await expect(subscription.status()).rejects.toThrow(WouldDeadlockError);
      await expect(subscription.retryParked()).rejects.toThrow(WouldDeadlockError);
    });
  });
});
