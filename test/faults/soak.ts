// npm run soak -- [sqlite | postgres | mysql] [kills]
import { createDatabase, SERVER_URLS } from '../support/databases.js';
import { createTables } from '../support/schema.js';
import { cutConnections, refuseWrites } from './disturbances.js';
import { killRun } from './kill-run.js';
import { startOwnServer } from './own-server.js';
import { prepareProgram } from './subscriber-processes.js';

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

try {
  const program = await prepareProgram();
  cleanUps.push(program.remove);
  const server = kind === 'sqlite' ? undefined : await startOwnServer(kind);
  if (server) {
    cleanUps.push(server.remove);
    Object.assign(SERVER_URLS, { [kind]: server.url });
  }
  const database = await createDatabase(kind);
  // If the server has failed, its folder must still go.
  cleanUps.push(() => database.drop().catch(console.error));
  for (const statement of createTables(kind)) await database.query(statement);

  const result = await killRun({
    program,
    database,
    kills,
    processes: 3,
    async disturb(count) {
      const every = (share: number, at: number) =>
        count % Math.ceil(kills * share) === Math.floor(kills * at);
      if (server && count % 10 === 5) await cutConnections(database);
      if (every(1 / 3, 1 / 5))
        await refuseWrites(database).then(() => console.log('Writes were refused.'));
      if (server && every(1, 1 / 2))
        await server.restart().then(() => console.log('Server restarted.'));
    },
    onKill: (count) =>
      count % 10 === 0 &&
      console.log(`${count} of ${kills} kills, ${Math.round(process.uptime())} s`),
  });
  console.log(
    `${kind}: nothing lost, doubled or out of order, in ${Math.round(process.uptime())} s.`,
    result,
  );
} finally {
  await cleanUp();
}
