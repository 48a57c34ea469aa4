import type { EventRow } from '../../stores/records.js';
import type { TransactionManager } from '../../transaction/current/manager.js';

export const STREAM_PAGE = 2000;

/** The events of an aggregate that the caller can see, read a page at a time. */
export async function* storedEvents(
  manager: TransactionManager,
  aggregateType: string,
  aggregateId: string,
): AsyncGenerator<EventRow> {
  const context = manager.current('A load');
  for (let after = 0; ;) {
    const where = { aggregateType, aggregateId, version: { gt: after } };
    const page = await manager.read(context, (session) =>
      session.select('events', where, { orderBy: 'version', limit: STREAM_PAGE }),
    );
    yield* page;
    if (page.length < STREAM_PAGE) return;
    after = (page.at(-1) as EventRow).version;
  }
}
