// A worker's lease lapses between the moment it picks an event and the call of the handler.
import { setTimeout as sleep } from 'node:timers/promises';
import { CommitOutcomeUnknownError, type RecordedEvent } from 'aftercommit';
import { expect, test } from 'vitest';
import { FaultyStore } from '../support/faulty-store.js';
import { onStores } from '../support/harness.js';
import { BEGINNING, label, takeErrors } from '../support/subscriptions.js';
import { watchedStore } from '../support/watched-store.js';

const LEASE_MS = 400;

onStores({}, (harness) => {
  test('a worker outlives a lost COMMIT of an event that had to wait for its lease', async () => {
    let freezes = false;
    const watched = watchedStore(harness.store(), async ({ table }, proceed) => {
      const answer = await proceed();
      if (table === 'redactions' && freezes) {
        freezes = false;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LEASE_MS);
      }
      return answer;
    });
    const faulty = new FaultyStore(watched);
    const app = harness.open({ store: faulty.store });
    await app.add('a', 1, 2, 3);
    const seen: string[] = [];
    const handler = async (event: RecordedEvent) => {
      seen.push(label(event));
      if (event.version === 2) faulty.once('answer');
      if (event.version > 1) return;
      // The next event is then old enough to be checked for redactions.
      await sleep(100);
      freezes = true;
    };
    const options = { ...BEGINNING, transactional: true, lease: LEASE_MS, pollInterval: 20 };
    await app.uow.subscribe('s', handler, options).caughtUp({ timeout: 8000 });
    expect([seen, freezes]).toEqual([['a1', 'a2', 'a3'], false]);
    expect(takeErrors(app)).toEqual([expect.any(CommitOutcomeUnknownError)]);
  });
});
