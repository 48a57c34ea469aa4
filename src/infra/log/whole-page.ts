import type { EventRow, Fact, Where } from '../stores/records.js';
import type { Log } from './log.js';
import type { PageLimits, Pager } from './pager.js';
import { EVENTS_ONLY } from './placeholder.js';

/**
 * Reads a page, and checks that the page belongs to the log's timeline and lacks no event. If the check
 * fails, the log looks for its head again, and the caller gets an empty page that ends at `after`.
 *
 * A database that goes back may keep an event and lose only its position. The event then gets the same
 * one again, so the log looks the same before and after a page that has missed it.
 */
export async function readWholePage(
  log: Log,
  pager: Pager,
  after: number,
  head: number,
  filter: Where<EventRow>,
  limits?: PageLimits,
): Promise<{ rows: EventRow[]; end: number }> {
  const landmark = log.timeline.end;
  const page = await pager.read(after, head, filter, limits);
  const last = page.rows.at(-1);
  // A page that ends in the log's last known event is its own proof.
  if (!landmark || last?.id === landmark.id) return page;

  const position = { gt: last?.position ?? after, lte: page.end };
  const partition = filter.partition ?? EVENTS_ONLY.partition;
  const nothingMissed: Fact = {
    kind: 'events',
    where: { ...filter, partition, position },
    exists: false,
  };
  const { control } = log.database.backend;
  const found = await control.count('events', landmark, { provided: [nothingMissed] });
  if (found > 0) return page;
  await log.head();
  return { rows: [], end: after };
}
