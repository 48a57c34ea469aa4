import { onTestFinished, vi } from 'vitest';
import { SERVER_URLS } from '../support/databases.js';
import { holdingProxy } from '../support/holding-proxy.js';
import { ask, startOwnServer, startStandby } from './own-server.js';

export const WITHOUT_POSTGRES =
  !SERVER_URLS.postgres || process.env.STORES?.split(',').includes('postgres') === false;

/** Two PostgreSQL servers of a test's own, behind one address that leads to the primary at first. */
export async function primaryAndStandby() {
  const primary = await startOwnServer('postgres');
  onTestFinished(primary.remove);
  const replication = await holdingProxy(primary.url);
  const standby = await startStandby(replication.address);
  onTestFinished(standby.remove);
  const front = await holdingProxy(primary.url);
  return {
    primary,
    standby,
    front,
    /** Lets the standby catch up, and then gives it nothing more until `resume`. */
    lag: async (): Promise<void> => {
      const [{ lsn } = {}] = await ask(primary.url, 'select pg_current_wal_lsn() as lsn');
      const hasAll = `select where pg_last_wal_replay_lsn() >= '${String(lsn)}'`;
      await vi.waitUntil(async () => (await ask(standby.url, hasAll)).length > 0, 30_000);
      replication.links.at(-1)!.answer.hold();
    },
    resume: () => replication.links.at(-1)!.answer.release(),
    failOver: async (): Promise<void> => {
      await primary.crash();
      await standby.promote();
      front.redirect(standby.url);
    },
  };
}
