import type { Awaitable } from '../../support/async.js';
import type { Session } from '../port.js';
import type { Mention } from '../records.js';
import type { Store } from '../store.js';
import { unlessMissing } from '../unless-missing.js';
import { lastEntryOf } from './migrations.js';

/** `read` changes nothing that it can avoid, `write` needs the tables, and `migrate` makes them. */
export type Access = 'read' | 'write' | 'migrate';

/** What the command line needs of a SQL store beyond the port. */
export interface Inspection {
  store(address: string, access: Access): Store;
  rows(session: Session, sql: string, params: readonly unknown[]): Awaitable<unknown[][]>;
  /** The condition of `searchMetadata`. It takes `after`, `end` and the text, in that order. */
  readonly metadataSearch: string;
}

/** The events in a range whose stored metadata contains `text`, and perhaps others, in order. */
export async function searchMetadata(
  inspection: Inspection,
  session: Session,
  after: number,
  end: number,
  text: string,
): Promise<Mention[]> {
  const sql = `select position, id, metadata from aftercommit_events
    where ${inspection.metadataSearch} order by position`;
  return (await inspection.rows(session, sql, [after, end, text])).map(
    ([position, id, metadata]) => ({
      position: Number(position),
      id: String(id),
      metadata: String(metadata),
    }),
  );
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
