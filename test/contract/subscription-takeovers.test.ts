import { expect, onTestFinished, test } from 'vitest';
import { onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import { BEGINNING } from '../support/subscriptions.js';
import { deploy, lister } from '../support/versions.js';
import { watchedStore } from '../support/watched-store.js';

onStores({}, (harness) => {
  test('a process that is evicted while it takes its partitions makes its successor skip nothing', async () => {
    const { uow, commit } = deploy(harness);
    const { seen, handle } = lister();
    const taking = (...types: string[]) => ({ ...BEGINNING, types });
    const first = uow.subscribe('s', handle, taking('A', 'B'));
    await first.caughtUp();
    await first.stop();

    const [frozen, thawed, wentOn, over] = [latch(), latch(), latch(), latch()];
    let state: 'running' | 'frozen' | 'thawed' = 'running';
    const store = watchedStore(harness.store(), async ({ method, table, args }, proceed) => {
      if (state !== 'running' && table === 'workers') await over.opened;
      if (state === 'thawed' && table === 'holds') wentOn.open();
      const answer = await proceed();
      const readsItsShare =
        method === 'select' && table === 'partitions' && 'partition' in (args[1] as object);
      if (state === 'running' && readsItsShare) {
        state = 'frozen';
        frozen.open();
        await thawed.opened;
        state = 'thawed';
      }
      return answer;
    });
    const slow = harness.open({ store });
    onTestFinished(() => over.open());
    slow.uow.subscribe('s', () => undefined, { ...taking('A'), lease: 500 } as never);
    await frozen.opened;

    const successor = uow.subscribe('s', handle, taking('A'));
    await commit(['t'], 'A');
    await successor.caughtUp();
    thawed.open();
    await wentOn.opened;
    await commit(['t'], 'B', 'A');
    await successor.caughtUp();
    await successor.stop();

    await uow.subscribe('s', handle, taking('A', 'B')).caughtUp();
    over.open();
    expect(seen).toEqual(['t 1 A', 't 3 A', 't 2 B']);
  });
});
