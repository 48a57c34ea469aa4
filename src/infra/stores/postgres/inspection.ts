import type { Inspection } from '../sql/inspection.js';
import { query } from './log.js';
import type { Client } from './pool.js';
import { postgres } from './store.js';

export const inspection: Inspection = {
  // The mode that also works through a pooler, since a URL does not say whether there is one.
  store: (url, access) => postgres(url, { migrate: access === 'migrate', pgbouncer: true }),
  rows: (session, sql, params) =>
    session.native(false, async (client: Client) => (await query(client, sql, params)).rows),
  metadataSearch: 'position > $1 and position <= $2 and strpos(metadata::text, $3) > 0',
};
