// Release 1, when it adds a removed id again, looks for a kept version first and at the events
// second. If the version were kept and the events deleted in between, it would find neither.
import { setTimeout } from 'node:timers/promises';
import { lockTimeout } from '../support/semaphore.js';
import type { Database } from '../transaction/database/database.js';
import { existingAmong, type Roots } from './roots.js';

const POLL_MS = 5;

/** Once the versions of `removed` are kept: waits for whoever may have looked for them too early. */
export async function awaitAdders(database: Database, removed: Roots): Promise<void> {
  const { singleWriter, adders, lockTimeout: limit } = database.backend;
  if (singleWriter || removed.ids.length === 0) return;
  // An adder has inserted its root row by then, and here a locking read waits for that.
  if (!adders) {
    await database.atomically((session) => existingAmong(session, removed, { lock: true }));
    return;
  }
  const deadline = performance.now() + limit;
  for (let early = await adders(); early.length > 0;) {
    if (performance.now() > deadline)
      throw lockTimeout('an open unit that adds an aggregate, before pruning removed ones', limit);
    await setTimeout(POLL_MS);
    early = (await adders()).filter((each) => early.includes(each));
  }
}
