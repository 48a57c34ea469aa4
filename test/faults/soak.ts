// npm run soak -- [sqlite | postgres | mysql] [kills]
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { createDatabase, SERVER_URLS } from '../support/databases.js';
import { createTables } from '../support/schema.js';
import { cutConnections, refuseWrites } from './disturbances.js';
import { type Failover, failOver } from './failover.js';
import { FaultyNetwork } from './faulty-network.js';
import { killRun, LEASE_MS, type Running } from './kill-run.js';
import { startOwnServer } from './own-server.js';
import { prepareProgram } from './subscriber-processes.js';

/** How many events the workers may be behind before the kills wait for them, and for how long at most. */
const [MAX_BACKLOG, MAX_REST_MS] = [100, 10_000];
const MAX_PAUSE_MS = 3 * LEASE_MS;
/** A shorter run may end before any event is free to go. */
const KILLS_FOR_PRUNING = 50;

// So that a failed check shows the events that it is about.
inspect.defaultOptions.depth = 5;

const args = process.argv.slice(2);
const [kind = 'sqlite', ...extra] = args.filter((arg) => !/^\d+$/.test(arg));
const kills = Number(args.find((arg) => /^\d+$/.test(arg)) ?? 200);
if ((kind !== 'sqlite' && kind !== 'postgres' && kind !== 'mysql') || extra.length || kills < 1) {
  console.error('Usage: npm run soak -- [sqlite | postgres | mysql] [kills, default 200]');
  process.exit(2);
}

const cleanUps: (() => unknown)[] = [];
async function cleanUp(): Promise<void> {
  for (const step of cleanUps.splice(0).reverse()) await step();
}
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => void cleanUp().finally(() => process.exit(1)));

/** On a busy machine the kills would otherwise leave nearly all delivery to the calm after them. */
async function letWorkersCatchUp(running: Running): Promise<void> {
  const backlog = () => running.said('acknowledged').length - new Set(running.said('handled')).size;
  const deadline = Date.now() + MAX_REST_MS;
  while (backlog() > MAX_BACKLOG && Date.now() < deadline) await sleep(250);
}

try {
  const program = await prepareProgram();
  cleanUps.push(program.remove);
  let server = kind === 'sqlite' ? undefined : await startOwnServer(kind);
  const network = server && new FaultyNetwork(server.url);
  /** The soak's own connections follow a failover too, but meet no faults. */
  const ownNetwork = server && new FaultyNetwork(server.url);
  if (server && network && ownNetwork) {
    cleanUps.push(
      server.remove,
      () => network.close(),
      () => ownNetwork.close(),
    );
    Object.assign(SERVER_URLS, { [kind]: (await ownNetwork.route(server.url)).address });
  }
  const database = await createDatabase(kind);
  // A server's database goes with its folder.
  if (!server) cleanUps.push(() => database.drop());
  for (const statement of createTables(kind)) await database.query(statement);

  async function promote(standby: Failover['standby'], running: Running): Promise<void> {
    const lost = await failOver({
      standby,
      primary: server!,
      database,
      network: network!,
      running,
      onStandby(next) {
        server = next;
        cleanUps.push(next.remove);
      },
      redirect(url) {
        for (const each of [network, ownNetwork]) each?.redirect(url);
      },
    });
    console.log(`A ${standby} standby was promoted. It lacked ${lost} events.`);
  }

  let pauses = 0;
  const result = await killRun({
    program,
    database,
    kills,
    processes: 3,
    prunes: true,
    network,
    async disturb(count, running) {
      const every = (share: number, at: number) =>
        count % Math.ceil(kills * share) === Math.floor(kills * at);
      if (count % 10 === 2) await letWorkersCatchUp(running);
      if (count % 7 === 3) {
        const workers = running.workers();
        workers[pauses++ % workers.length]!.pause(Math.random() * MAX_PAUSE_MS);
      }
      if (server && count % 20 === 5) await cutConnections(database);
      if (count % 40 === 15) network?.cutAll();
      if (count % 40 === 35) network?.swallowAll();
      if (every(1 / 3, 1 / 5))
        await refuseWrites(database).then(() => console.log('Writes were refused.'));
      if (server && every(1, 1 / 2))
        await server.restart().then(() => console.log('Server restarted.'));
      if (kind === 'postgres' && every(1, 0.35)) await promote('synchronous', running);
      // After the projection's last rebuild has begun, which would wipe out a wrong effect.
      if (kind === 'postgres' && every(1, 0.9)) await promote('lagging', running);
    },
    onKill: (count) =>
      count % 10 === 0 &&
      console.log(`${count} of ${kills} kills, ${Math.round(process.uptime())} s`),
  });
  assert.ok(kills < KILLS_FOR_PRUNING || result.pruned > 0, 'Nothing was pruned.');
  console.log(
    `${kind}: nothing lost, doubled or out of order, in ${Math.round(process.uptime())} s.`,
    { ...result, pauses, ...(network && { networkFaults: network.struck }) },
  );
} catch (error) {
  console.error(error);
  process.exitCode = 1;
} finally {
  await cleanUp();
}
