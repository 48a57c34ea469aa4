import type { Awaitable } from '../../support/async.js';
import type { Session } from '../port.js';
import type { Store } from '../store.js';
import { unlessMissing } from '../unless-missing.js';
import { lastEntryOf } from './migrations.js';

/** `read` changes nothing that it can avoid, `write` needs the tables, and `migrate` makes them. */
export type Access = 'read' | 'write' | 'migrate';

/** What the command line needs of a SQL store beyond the port. */
export interface Inspection {
  store(address: string, access: Access): Store;
  rows(session: Session, sql: string, params: readonly unknown[]): Awaitable<unknown[][]>;
}

/** The last migration that a journal records; 0 if it records none. */
export async function versionIn(
  journal: string,
  inspection: Inspection,
  session: Session,
): Promise<number> {
  const rows = await unlessMissing(() => inspection.rows(session, lastEntryOf(journal), []));
  return Number(rows?.[0]?.[0] ?? 0);
}
