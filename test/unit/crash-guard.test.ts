import { UniqueViolationError } from 'aftercommit';
import { expect, test } from 'vitest';
import { CrashGuard } from '../../src/infra/delivery/crash-guard.js';
import { Quarantine } from '../../src/infra/delivery/quarantine.js';

test('an event is tried even if an evicted owner has just written its note', async () => {
  const session = {
    update: () => 0,
    insert: () => Promise.reject(new UniqueViolationError('taken')),
    delete: () => 1,
  };
  const guard = new CrashGuard(session as never, { stuckAfter: 1000 } as never, new Quarantine());
  const attempt = () => Promise.resolve('handled' as const);
  expect(await guard.run({ eventId: 'e' } as never, 'A handler', attempt)).toBe('handled');
});
