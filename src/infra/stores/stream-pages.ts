import type { Awaitable } from '../support/async.js';
import type { Session } from './port.js';
import type { EventRow } from './records.js';

export const STREAM_PAGE = 2000;

export type StreamKey = Pick<EventRow, 'aggregateType' | 'aggregateId'>;

/** The events of an aggregate, oldest first. `read` gives each query its session. */
export async function* streamPages(
  read: (work: (session: Session) => Awaitable<EventRow[]>) => Awaitable<EventRow[]>,
  key: StreamKey,
): AsyncGenerator<EventRow[]> {
  for (let after = 0; ;) {
    const where = { ...key, version: { gt: after } };
    const page = await read((session) =>
      session.select('events', where, { orderBy: 'version', limit: STREAM_PAGE }),
    );
    if (page.length > 0) yield page;
    if (page.length < STREAM_PAGE) return;
    after = (page.at(-1) as EventRow).version;
  }
}
