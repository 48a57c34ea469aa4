// The other process of the stores' tests. Each task goes on when its input ends.
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { createUnitOfWork } from 'aftercommit';
import { eq } from 'drizzle-orm';
import type { SqlKind } from './databases.js';
import { Counter } from './domain.js';
import { openStore } from './open-store.js';
import { SCHEMAS } from './schema.js';

const [task, kind, address] = process.argv.slice(2) as [string, SqlKind, string];
const { notes } = SCHEMAS[kind];
const uow = createUnitOfWork({
  // Longer than a test may take, so that no process exits only because a wait ran out.
  store: openStore(kind, address, { lockTimeout: 600_000 }),
  aggregates: [Counter],
  onError: () => undefined,
});
const commit = () =>
  uow.run(() => uow.repository(Counter).add(Counter.with(crypto.randomUUID(), 1)));

async function ready(): Promise<void> {
  console.log('ready');
  await once(process.stdin.resume(), 'end');
}

const tasks: Record<string, () => Promise<unknown>> = {
  async start() {
    await ready();
    await commit();
  },
  async increment() {
    await ready();
    for (let count = 0; count < 100; count++) {
      await uow.run(async () => {
        const [row] = await uow.db.select().from(notes);
        await setImmediate();
        const body = String(Number(row!.body) + 1);
        await uow.db.update(notes).set({ body }).where(eq(notes.id, 1));
      });
    }
  },
  hold: () =>
    uow.run(async () => {
      await uow.db.insert(notes).values({ id: 1 });
      await ready();
    }),
  /** Closes with idle, lent and connecting connections, whatever has become of the server. */
  async close() {
    const subscription = uow.subscribe(crypto.randomUUID(), () => undefined, { from: 'now' });
    const reached = await commit().then(
      () => subscription.caughtUp().then(() => true),
      () => false,
    );
    await ready();
    const late = Promise.allSettled([1, 2, 3, 4].map(async () => uow.db.select().from(notes)));
    await uow.close({ timeout: 50 });
    await late;
    return reached ? 'reached' : 'unreached';
  },
};

const result = await tasks[task]!();
await uow.close();
console.log(result ?? 'done');
