// Promotes a real PostgreSQL standby under the soak's processes, which keep running.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from '../support/databases.js';
import { FaultyNetwork } from './faulty-network.js';
import { type Running, untilZero } from './kill-run.js';
import { ask, type OwnServer, setSynchronous, startStandby } from './own-server.js';
import { committedEvents } from './whole-log.js';

/** How long commits wait in vain for the synchronous standby, before and after their connections are cut. */
const WAITING_MS = 1500;
/** How many events, at least, each stage of a failover sees. */
const EVENTS = 30;

export interface Failover {
  standby: 'synchronous' | 'lagging';
  primary: OwnServer;
  database: Database;
  /** What the processes reach the primary through. */
  network: FaultyNetwork;
  running: Running;
  /** Told of the standby as soon as it runs, so that it is removed whatever happens. */
  onStandby: (server: OwnServer) => void;
  /** Leads every connection to this server. */
  redirect: (url: string) => void;
}

/** Gives how many events only the old primary had. That server is gone afterwards. */
export async function failOver(failover: Failover): Promise<number> {
  const { primary, database, network, running } = failover;
  const lagging = failover.standby === 'lagging';
  const eventsOn = ({ url }: OwnServer) =>
    committedEvents((sql) => ask(new URL(new URL(database.address).pathname, url).href, sql));
  const untilWritten = () => {
    const enough = running.said('acknowledged').length + EVENTS;
    return untilZero('Writing', () => enough - running.said('acknowledged').length);
  };

  const replication = new FaultyNetwork(primary.url);
  try {
    const standby = await startStandby((await replication.route(primary.url)).address);
    failover.onStandby(standby);
    // Also for the one that is to lag, since this waits until it streams and has caught up.
    await setSynchronous(primary.url, true);
    await untilWritten();
    if (lagging) await setSynchronous(primary.url, false);
    replication.swallowAll();
    if (lagging) {
      await untilWritten();
      await running.untilHandled();
    } else {
      // The library finds these commits on the primary, and must not take that for success.
      await sleep(WAITING_MS);
      network.cutAll();
      await sleep(WAITING_MS);
    }
    await primary.crash();
    await standby.promote();
    const survivors = new Set((await eventsOn(standby)).map(({ id }) => id));
    failover.redirect(standby.url);

    // Nothing leads to the old primary now. It runs once more, to tell exactly what was lost.
    await primary.restart();
    const lost = (await eventsOn(primary)).filter(({ id }) => !survivors.has(id));
    await primary.remove();
    running.losses.unreplicated.push(...lost);
    if (lagging) {
      assert.ok(lost.length > 0, 'The standby did not lag.');
      running.losses.excused.push(...lost);
    }

    // Before the next kill, because a restart would cure a process that had not noticed.
    await untilWritten();
    await running.untilHandled();
    if (lagging) {
      const told = running.said('error').some((error) => error.startsWith('DatabaseWentBackError'));
      assert.ok(told, 'No process was told that the database went back.');
    }
    return lost.length;
  } finally {
    replication.close();
  }
}
