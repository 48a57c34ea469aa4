import { expect, test } from 'vitest';
import { startExample } from './program.js';

test.skipIf(!process.env.MYSQL_URL || !process.env.REDIS_URL)(
  'the cache is stale from a transaction, fresh from a handler, and after a kill from a subscription',
  async () => {
    const { code, stdout, stderr } = await startExample('cache-race/demo.ts').ended;

    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout.match(/(?<=^ +)\S.*/gm)).toEqual([
      'from the transaction: the new price 0 times out of 100',
      'from the handler: the new price 1000 times out of 1000',
      'handler, after SIGKILL: MySQL 1201, Redis 1200 (STALE)',
      'handler, after a restart: MySQL 1201, Redis 1200 (STALE)',
      'subscription, after SIGKILL: MySQL 1202, Redis 1201 (STALE)',
      'subscription, after a restart: MySQL 1202, Redis 1202 (fresh)',
    ]);
  },
  300_000,
);

test('it names the variables that it needs', async () => {
  const ending = await startExample('cache-race/demo.ts', [], { MYSQL_URL: '' }).ended;

  expect(ending.code).toBe(1);
  expect(ending.stderr).toMatch(/^Set MYSQL_URL.*REDIS_URL\.\n$/);
});
