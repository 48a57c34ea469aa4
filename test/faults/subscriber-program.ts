// What the fault tests run as a process of its own. Each line that it prints is a `Message`.
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { CommitOutcomeUnknownError, createUnitOfWork, type RecordedEvent } from 'aftercommit';
import { eq } from 'drizzle-orm';
import type { SqlKind } from '../support/databases.js';
import { Cart, cartMapping, Counter } from '../support/domain.js';
import { openStore } from '../support/open-store.js';
import { SCHEMAS } from '../support/schema.js';
import { watchedStore } from '../support/watched-store.js';
import { jobRoles, JOBS_CART } from './job-roles.js';

export interface Job {
  role: keyof typeof roles;
  kind: SqlKind;
  address: string;
  lease?: number;
  transactional?: boolean;
  /** The limit of its heap, in megabytes. */
  heap?: number;
  /** Those of a worker's subscription `rolling`. */
  types?: ('Noted' | 'Added' | 'LineSet')[];
  /** That of its projection. */
  version?: number;
  /** Whether a writer prunes the carts' events, and a projection is rebuilt all the same. */
  prunes?: boolean;
}

export type Message = [
  what:
    | 'subscribed'
    | 'working'
    | 'acknowledged'
    | 'refused'
    | 'unknown'
    | 'handled'
    | 'ran'
    | 'rolledBack'
    | 'error',
  detail: string,
];

const { role, kind, address, lease, transactional, types, version, prunes } = JSON.parse(
  process.argv[2]!,
) as Job;
const say = (...message: Message) => process.stdout.write(`${JSON.stringify(message)}\n`);
const report = (error: unknown) => say('error', String(error));
const label = (event: RecordedEvent) => `${event.aggregateId}${event.version}`;
const random = (below: number) => Math.floor(Math.random() * below);

const store = openStore(kind, address);
/** Otherwise the start of `from: 'now'` is stored before the commit even if nothing waits for it. */
const slowToRegister = watchedStore(store, async ({ method, table }, proceed) => {
  if (method === 'insert' && table === 'subscriptions') await sleep(500);
  return proceed();
});
const uow = createUnitOfWork({
  store: role.startsWith('crashAfter') ? slowToRegister : store,
  aggregates: [Counter, Cart],
  onError: report,
});
const counters = uow.repository(Counter);
const carts = uow.repository(Cart, { mapping: cartMapping(SCHEMAS[kind]) });
const { notes, cartTags } = SCHEMAS[kind];
const options = { from: 'beginning', lease, transactional } as const;
const crash = () => process.kill(process.pid, 'SIGKILL');
let lastNote = 1_000_000;
const project = (event: RecordedEvent) =>
  uow.db.insert(notes).values({ id: ++lastNote, body: label(event) });

const jobs = jobRoles({
  uow,
  lease,
  transactional,
  say,
  tag: (tag) => uow.db.insert(cartTags).values({ cartId: JOBS_CART, tag }),
});

/** Records an event for each token, which is its whole payload or the first part of it. */
type Change = (id: string, tokens: readonly number[]) => Promise<void>;

const count: Change = async (id, tokens) => {
  const counter = (await counters.find(id)) ?? new Counter(id);
  for (const token of tokens) {
    if (token % 2 === 0) counter.note({ token });
    else counter.add(token);
  }
  counters.add(counter);
};

const fillCart: Change = async (id, tokens) => {
  const cart = (await carts.find(id)) ?? new Cart(id);
  for (const token of tokens) cart.setLine(String(token), 1);
  carts.add(cart);
};

async function writeOnce(change: Change): Promise<void> {
  // The ids move on with time, so that writers meet on aggregates that stay small.
  const id = String(100 + (Math.floor(Date.now() / 5000) % 1e6) * 8 + random(8));
  const tokens = Array.from({ length: 1 + random(3) }, () => randomInt(2 ** 48 - 1));
  // Otherwise the writers outrun the workers on a small machine, and the run never ends.
  await sleep(random(400));
  say('working', id);
  const unit = uow.run(
    async () => {
      await change(id, tokens);
      for (const token of tokens) jobs.schedule(token);
      // Half in a transaction of their own, half in shared commits.
      if (random(2) === 0) await uow.flush();
      if (random(20) === 0) throw new Error('flaky');
    },
    { retry: 5 },
  );
  const outcome = await unit.then(
    () => 'acknowledged' as const,
    (error: unknown) => {
      report(error);
      return error instanceof CommitOutcomeUnknownError ? 'unknown' : 'refused';
    },
  );
  for (const token of tokens) say(outcome, String(token));
}

/** Prunes almost up to the present, so that only what subscriptions are owed holds it back. */
async function keepPruning(): Promise<never> {
  for (;;) {
    await sleep(random(4000));
    const before = new Date(Date.now() - random(1000));
    await uow.pruneEvents(before, { aggregates: [Cart] }).catch(report);
  }
}

/**
 * Joins each event with the one before it in the log, whichever aggregate that was of. Cart 3 has
 * the joined rows and the last event, and cart 4 a row for each reset.
 */
function startProjection(afterReset?: () => unknown) {
  const { carts: table } = SCHEMAS[kind];
  const setLast = (owner: string) => uow.db.update(table).set({ owner }).where(eq(table.id, 3));
  return uow.projection(
    'joined',
    async (event, { attempt }) => {
      const [last] = await uow.db.select().from(table).where(eq(table.id, 3));
      await uow.db.insert(cartTags).values({ cartId: 3, tag: `${last!.owner} ${event.id}` });
      await setLast(event.id);
      if (event.aggregateId === 'poison') crash();
      if (attempt === 1 && random(100) === 0) throw new Error('flaky');
    },
    {
      lease,
      version,
      allowPruned: prunes,
      retry: { attempts: Infinity, delay: 5 },
      async reset() {
        await uow.db.delete(cartTags).where(eq(cartTags.cartId, 3));
        await setLast('');
        await uow.db.insert(cartTags).values({ cartId: 4, tag: String(version) });
        await afterReset?.();
      },
    },
  );
}

const roles = {
  ...jobs.roles,

  /** Ends once its projection has caught up, or is stopped. */
  async projection() {
    await startProjection().caughtUp().catch(report);
    await uow.close();
    process.stdout.write('', () => process.exit(0));
  },

  async crashInReset() {
    startProjection(crash);
  },

  async crashInRebuild() {
    startProjection();
    let commits = 0;
    // The first is that of the reset.
    uow.lifecycle.on('commit', () => ++commits === 2 && crash());
  },

  async writer() {
    if (prunes) void keepPruning();
    for (;;) {
      await Promise.all([count, count, fillCart].map((change) => writeOnce(change)));
      await sleep(random(600));
    }
  },

  async worker() {
    const retry = { attempts: Infinity, delay: 5 };
    uow.subscribe(
      'exact',
      async (event, { attempt }) => {
        say('working', event.id);
        await uow.db.insert(cartTags).values({ cartId: 1, tag: event.id });
        if (attempt === 1 && random(30) === 0) throw new Error('flaky');
      },
      { ...options, transactional: true, concurrency: 3, retry },
    );
    const rolling = uow.subscribe(
      'rolling',
      async (event, { attempt }) => {
        await uow.db.insert(cartTags).values({ cartId: 2, tag: event.id });
        if (attempt === 1 && random(30) === 0) throw new Error('flaky');
      },
      { ...options, transactional: true, concurrency: 3, retry, types },
    );
    uow.subscribe(
      'plain',
      async (event, { attempt }) => {
        await sleep(random(3));
        if (attempt === 1 && random(30) === 0) throw new Error('flaky');
        say('handled', event.id);
      },
      { ...options, concurrency: 3, retry },
    );
    startProjection();
    jobs.handle();
    const isOwn = ({ id }: { id: string }) => id.includes(`:${process.pid}:`);
    while (!(await rolling.status().catch(() => undefined))?.owners.some(isOwn)) await sleep(250);
    say('subscribed', '');
  },

  /** Its first handler waits for a line on the standard input. */
  async slow() {
    const told = once(process.stdin, 'data');
    uow.lifecycle.on('rollback', () => say('rolledBack', ''));
    uow.subscribe(
      's',
      async (event) => {
        say('working', label(event));
        await told;
        if (transactional) await project(event);
        say('handled', label(event));
      },
      options,
    );
  },

  /** Each handler waits for a line on the standard input. */
  async stepwise() {
    uow.subscribe(
      's',
      async (event, { attempt }) => {
        say('working', `${label(event)} ${attempt}`);
        await once(process.stdin, 'data');
      },
      { ...options, retry: { attempts: 1 } },
    );
  },

  /** Dies of one aggregate, while another's handlers are running. Ends once it has caught up. */
  async poisoned() {
    const dawdle = (event: RecordedEvent) => event.aggregateId === 'slow' && sleep(300);
    const handle = async (event: RecordedEvent) => {
      if (event.aggregateId === 'poison') crash();
      await dawdle(event);
      say('handled', label(event));
    };
    await Promise.all([
      uow.subscribe('bystander', dawdle, { ...options, transactional: false }).caughtUp(),
      uow.subscribe('s', handle, { ...options, concurrency: 4 }).caughtUp(),
    ]);
    await uow.close();
    process.stdout.write('', () => process.exit(0));
  },

  /** Three subscriptions work off the log. */
  async catchUp() {
    const handle = (event: RecordedEvent) => event.type === 'Noted' && sleep(10);
    await Promise.all(
      ['a', 'b', 'c'].map((name) => uow.subscribe(name, handle, options).caughtUp()),
    );
    await uow.close();
    process.exit(0);
  },

  async freezeBeforeCommit() {
    let frozen = false;
    const freeze = () => {
      frozen = true;
      say('working', '');
      process.kill(process.pid, 'SIGSTOP');
    };
    uow.subscribe(
      's',
      async (event) => {
        await project(event);
        if (!frozen) uow.register({ beforeCompletion: freeze });
      },
      options,
    );
  },

  async crashAfterNewUnit() {
    uow.subscribe('s', () => undefined, { from: 'now', lease });
    await uow.run(() => {
      counters.add(Counter.with('a', 1));
      uow.register({ order: 0, afterCommit: crash });
    });
  },

  async crashAfterRunningUnit() {
    await uow.run(async () => {
      counters.add(Counter.with('a', 1));
      await uow.flush();
      uow.subscribe('s', () => undefined, { from: 'now', lease });
      uow.lifecycle.on('commit', crash);
    });
  },

  /** Closes with one aggregate backing off for an hour and another's handler hanging. */
  async close() {
    await new Promise<void>((hanging) => {
      uow.subscribe(
        's',
        (event) => {
          if (event.aggregateId === 'a') throw new Error('flaky');
          hanging();
          return new Promise(() => undefined);
        },
        { ...options, pollInterval: 3_600_000, retry: { delay: 3_600_000 } },
      );
    });
    await uow.close({ timeout: 50 });
  },
};

// The end of the input means that the parent is gone.
if (role !== 'close') process.stdin.on('end', () => process.exit(1)).resume();
void roles[role]();
