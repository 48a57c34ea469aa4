// What the fault tests run as a process of its own. Each line that it prints is a `Message`.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createUnitOfWork, type RecordedEvent } from 'aftercommit';
import type { SqlKind } from '../support/databases.js';
import { Counter } from '../support/domain.js';
import { openStore } from '../support/open-store.js';
import { SCHEMAS } from '../support/schema.js';

export interface Job {
  role: keyof typeof roles;
  kind: SqlKind;
  address: string;
  lease?: number;
  transactional?: boolean;
}

export type Message = [
  what: 'working' | 'acknowledged' | 'handled' | 'rolledBack' | 'error',
  detail: string,
];

const { role, kind, address, lease, transactional } = JSON.parse(process.argv[2]!) as Job;
const say = (...message: Message) => process.stdout.write(`${JSON.stringify(message)}\n`);
const report = (error: unknown) => say('error', String(error));
const label = (event: RecordedEvent) => `${event.aggregateId}${event.version}`;
const random = (below: number) => Math.floor(Math.random() * below);

const uow = createUnitOfWork({
  store: openStore(kind, address),
  aggregates: [Counter],
  onError: report,
});
const counters = uow.repository(Counter);
const { notes, cartTags } = SCHEMAS[kind];
const options = { from: 'beginning', lease, transactional } as const;
const crash = () => process.kill(process.pid, 'SIGKILL');
let lastNote = 1_000_000;
const project = (event: RecordedEvent) =>
  uow.db.insert(notes).values({ id: ++lastNote, body: label(event) });

async function writeOnce(): Promise<void> {
  // The ids move on with time, so that writers meet on streams that stay short.
  const id = `${Math.floor(Date.now() / 5000)}-${random(8)}`;
  const tokens = Array.from({ length: 1 + random(3) }, () => randomUUID());
  say('working', id);
  await uow.run(
    async () => {
      const counter = (await counters.find(id)) ?? new Counter(id);
      for (const token of tokens) counter.note(token);
      counters.add(counter);
      // Half in a transaction of their own, half in shared commits.
      if (random(2) === 0) await uow.flush();
    },
    { retry: 5 },
  );
  for (const token of tokens) say('acknowledged', token);
}

const roles = {
  async writer() {
    for (;;) {
      await Promise.all([writeOnce().catch(report), writeOnce().catch(report)]);
      await sleep(random(200));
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
    uow.subscribe(
      'plain',
      async (event, { attempt }) => {
        await sleep(random(3));
        if (attempt === 1 && random(30) === 0) throw new Error('flaky');
        say('handled', event.id);
      },
      { ...options, concurrency: 3, retry },
    );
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
await roles[role]();
