import type { Pool } from 'mysql2';
import type { Activity, Observer } from '../sql/observer.js';
import { text } from '../sql/record-sql.js';
import type { Client } from './client.js';
import { endPool, poolLike, takeFrom } from './pool.js';

/** Servers that share the writing between them take turns at generated keys. */
const SERVER = `concat_ws(':', @@hostname, @@port, @@server_id),
  not @@read_only and @@auto_increment_increment = 1`;

const IDENTITY = `select ${SERVER}, @@read_only, id, host
  from information_schema.processlist where id = connection_id()`;

const STATE = `case
  when command = 'Sleep' or state in ('Writing to net', 'Sending to client') then 'idle'
  when state like 'Waiting for % lock' or state = 'Waiting for table flush' then 'waitsForTable'
  else 'running' end`;

/** A pool that resets its connections has them prepared for every use. */
const identified = new WeakSet<Client>();

/** Notes where a new connection leads. A server that cannot say is used all the same. */
export async function identify(client: Client): Promise<void> {
  if (identified.has(client)) return;
  identified.add(client);
  let row: unknown[] | undefined;
  try {
    [row] = await client.rows(IDENTITY);
  } catch (error) {
    if (client.broken) throw error;
  }
  const [server, soleWriter, readOnly, id, host] = row ?? [];
  client.wasReadOnly = Number(readOnly) === 1;
  // A proxy that pools connections makes up the id that it greets a client with.
  if (Number(id) !== client.connection.threadId) return;
  client.identity = {
    server: text(server),
    soleWriter: Number(soleWriter) === 1,
    id: Number(id),
    mark: text(host),
  };
}

export function observe(like: Pool): Observer {
  const pool = poolLike(like, 1);
  const connected = takeFrom(pool);
  const rows = async (sql: string): Promise<unknown[][]> => (await connected).rows(sql);
  return {
    async look(ids) {
      const found = await rows(`select ${SERVER}, id, host, ${STATE} from (select 1) as always
        left join information_schema.processlist on id in (${ids.join()})`);
      const connections = new Map<number, Activity>();
      for (const [, , id, host, state] of found) {
        if (id === null) continue;
        connections.set(Number(id), { mark: text(host), state: text(state) as Activity['state'] });
      }
      const [server, soleWriter] = found[0] ?? [];
      return { server: text(server), soleWriter: Number(soleWriter) === 1, connections };
    },
    cancel: (id) => rows(`kill query ${id}`),
    terminate: (id) => rows(`kill connection ${id}`),
    close: () => void endPool(pool),
  };
}
