import type { Cell } from '../../stores/app-tables.js';
import type { Session } from '../../stores/port.js';
import { SharedLoads } from '../../stores/shared-loads.js';
import type { Layout } from '../layout.js';
import { copyOfRow, type Row } from '../row.js';
import { readRows } from './read-rows.js';

interface Request {
  readonly type: string;
  readonly id: string;
  readonly cell: Cell;
}

const shared = new WeakMap<Layout, SharedLoads<Session, Request, Row | undefined>>();

/** The rows of one aggregate. Outside a transaction, loads that start together share their queries. */
export function loadRows(
  session: Session,
  layout: Layout,
  request: Request,
): Promise<Row | undefined> {
  if (!session.sharesLoads) return readTogether(session, layout, [request]).then(([row]) => row);
  let loads = shared.get(layout);
  if (!loads) {
    loads = new SharedLoads((on, requests) => readTogether(on, layout, requests));
    shared.set(layout, loads);
  }
  return loads.load(session, request);
}

async function readTogether(
  { tables }: Session,
  layout: Layout,
  requests: readonly Request[],
): Promise<(Row | undefined)[]> {
  const among = { column: layout.root.link, cells: requests.map(({ cell }) => cell) };
  const rows = await readRows(tables, requests[0]?.type ?? '', layout, { among });
  // The column's collation may ignore case or trailing spaces; ids do not.
  const byId = new Map(rows.map((row) => [row.id, row]));
  const taken = new Set<Row>();
  return requests.map(({ id }) => {
    const row = byId.get(id);
    if (!row || taken.has(row)) return row && copyOfRow(row);
    taken.add(row);
    return row;
  });
}
