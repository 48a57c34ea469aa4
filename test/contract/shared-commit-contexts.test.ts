import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from 'vitest';
import { onStores } from '../support/harness.js';
import { openFaulty } from '../support/units.js';

const request = new AsyncLocalStorage<string>();

onStores({}, (harness) => {
  test("a shared commit runs in a lone unit's context, and else in nobody's", async () => {
    const { uow, faults, record } = await openFaulty(harness);
    const seen: unknown[] = [];
    faults.onPoint = (point) => point === 'commit' && seen.push(request.getStore());
    const run = (id: string) => request.run(id, () => uow.run(() => record(id)));
    await run('a');
    await Promise.all(['b', 'c'].map(run));
    await run('d');
    expect(seen).toEqual(['a', undefined, 'd']);
  });
});
