import type { Inspection } from '../sql/inspection.js';
import type { Client } from './client.js';
import { mysql } from './store.js';

export const inspection: Inspection = {
  store: (url, access) => mysql(url, { migrate: access === 'migrate' }),
  rows: (session, sql, params) =>
    session.native(false, (client: Client) => client.execute(sql, params)),
};
