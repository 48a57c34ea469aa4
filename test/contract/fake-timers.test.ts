import { expect, test, vi } from 'vitest';
import { onStores } from '../support/harness.js';

onStores({ server: false }, (harness) => {
  test('units commit, and carry the faked time, while the timers are faked', async () => {
    const { add, counters } = harness.open();
    const now = new Date('2030-01-02T03:04:05Z');
    vi.useFakeTimers({ now });
    try {
      await Promise.all([add('a', 1), add('b', 1)]);
      expect(await counters.history('a')).toMatchObject([{ recordedAt: now }]);
    } finally {
      vi.useRealTimers();
    }
  });
});
