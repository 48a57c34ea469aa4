// Usage: unit-process.ts <store kind> <address> increment|close
import { createUnitOfWork } from 'aftercommit';
import type { SqlKind } from '../../support/databases.js';
import { Counter } from '../../support/domain.js';
import { forever, latch } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { SCHEMAS } from '../../support/schema.js';

const [kind, address, task] = process.argv.slice(2) as [SqlKind, string, string];
const HOUR = 3_600_000;
const uow = createUnitOfWork({
  store: openStore(kind, address, { lockTimeout: HOUR }),
  aggregates: [Counter],
});
const counters = uow.repository(Counter);
const { notes } = SCHEMAS[kind];

async function increment(): Promise<void> {
  await uow.ready();
  // The test answers once both processes are here, so that they overlap.
  console.log('ready');
  await process.stdin.toArray();
  for (let count = 0; count < 50; count++) {
    await uow.run(
      async () => {
        const [note] = await uow.db.select().from(notes);
        await uow.db.update(notes).set({ body: String(Number(note!.body) + 1) });
      },
      { isolation: 'serializable', retry: 100 },
    );
  }
  await uow.close();
}

/** Leaves a handler, a unit and its waiters hanging, each with a timer of an hour. */
async function closeAmidHangs(): Promise<void> {
  const [handling, holding] = [latch(), latch()];
  const start = (work: () => unknown) => {
    uow.run(work, { timeout: HOUR }).catch((error: unknown) => console.log((error as Error).name));
  };
  uow.on('Added', () => {
    handling.open();
    return forever;
  });
  start(() => counters.add(Counter.with('a', 1)));
  await handling.opened;
  const lock = () => counters.get('a', { lock: true });
  start(() =>
    lock()
      .then(() => holding.open())
      .then(() => uow.run(() => forever, { propagation: 'nested' })),
  );
  await holding.opened;
  start(lock);
  start(async () => (await counters.get('a')).add());
  await uow.close({ timeout: 100 });
}

void (task === 'increment' ? increment() : closeAmidHangs());
