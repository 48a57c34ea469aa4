import type { Inspection } from '../sql/inspection.js';
import type { Store } from '../store.js';
import type { ServerOptions } from './backend.js';
import type { Client } from './client.js';

export function inspectionOn(
  open: (url: string, options: ServerOptions<never>) => Store,
): Inspection {
  return {
    // The mode that also works through a pooler, since a URL does not say whether there is one.
    store: (url, access) => open(url, { migrate: access === 'migrate', pgbouncer: true }),
    rows: (session, sql, params) =>
      session.native(false, async (client: Client) => (await client.query(sql, params)).rows),
  };
}
