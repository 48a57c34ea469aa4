import type { Activity, Observer } from '../sql/observer.js';
import type { Client } from './client.js';
import type { LoneConnection } from './driver.js';

const SERVER = 'extract(epoch from pg_postmaster_start_time())::text, pg_is_in_recovery()';
const MARK = 'extract(epoch from backend_start)::text';

/** Whether the session refuses writes, whatever its present transaction was begun as. */
export const IS_READ_ONLY =
  "(pg_is_in_recovery() or current_setting('default_transaction_read_only') = 'on')";

const IDENTITY = `select ${SERVER}, ${IS_READ_ONLY}, pid, ${MARK}
  from pg_stat_get_activity(pg_backend_pid())`;

const STATE = `case
  when state like 'idle%' or wait_event in ('ClientRead', 'ClientWrite') then 'idle'
  when wait_event_type = 'Lock' and wait_event = 'relation' then 'waitsForTable'
  else 'running' end`;

type Row = (string | null)[];

/** Notes where a new connection leads. A server that cannot say is used all the same. */
export async function identify(client: Client): Promise<void> {
  let row: Row | undefined;
  try {
    [row] = (await client.query(IDENTITY)).rows as Row[];
  } catch (error) {
    if (client.broken) throw error;
  }
  const [server, standby, readOnly, pid, mark] = row ?? [];
  client.wasReadOnly = readOnly === 't';
  // A pooler makes up the id that it greets a client with.
  if (server && mark && Number(pid) === client.processId)
    client.identity = { server, soleWriter: standby === 'f', id: Number(pid), mark };
}

export function observe(connection: LoneConnection): Observer {
  const rows = (sql: string) => connection.rows(sql) as Promise<Row[]>;
  return {
    async look(ids) {
      const found = await rows(`select ${SERVER}, pid, ${MARK}, ${STATE}
        from (values (1)) as always left join pg_stat_activity on pid in (${ids.join()})`);
      const connections = new Map(
        found.map(([, , pid, mark, state]) => [Number(pid), { mark, state } as Activity]),
      );
      return { server: found[0]?.[0] ?? '', soleWriter: found[0]?.[1] === 'f', connections };
    },
    cancel: (id) => rows(`select pg_cancel_backend(${id})`),
    terminate: (id) => rows(`select pg_terminate_backend(${id})`),
    close: () => connection.close(),
  };
}
