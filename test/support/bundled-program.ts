// Bundled by a test, and run under other names or in another realm.
import { createUnitOfWork } from 'aftercommit';
import type { SqlKind } from './databases.js';
import { Counter } from './domain.js';
import { openStore } from './open-store.js';
import { SCHEMAS } from './schema.js';

/** Gives what it read back, and the code of each failure. */
export async function run(kind: SqlKind, address: string, data: object): Promise<unknown[]> {
  const uow = createUnitOfWork({ store: openStore(kind, address), aggregates: [Counter] });
  const counters = uow.repository(Counter);
  const insert = () => uow.db.insert(SCHEMAS[kind].notes).values({ id: 1 });
  const codeOf = (error: unknown) => (error as { code?: string }).code ?? String(error);
  try {
    await uow.run(async () => {
      const counter = new Counter('c');
      counter.note(data);
      counters.add(counter);
      await insert();
    });
    const [event] = await counters.history('c');
    return [event?.data, await uow.run(insert).catch(codeOf)];
  } catch (error) {
    return [codeOf(error)];
  } finally {
    await uow.close();
  }
}
