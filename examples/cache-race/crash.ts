// The first process at its unluckiest: it commits, and is killed just as it would call the cache.
import { openCatalog, type Way } from './catalog.js';

const [way, id] = process.argv.slice(2) as [Way, string];
await using catalog = openCatalog(process.env.MYSQL_URL ?? '', way, () =>
  process.kill(process.pid, 'SIGKILL'),
);
await catalog.raisePrice(id);
await catalog.caughtUp();
