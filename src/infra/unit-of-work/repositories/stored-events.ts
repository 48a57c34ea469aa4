import type { EventRow } from '../../stores/records.js';
import { streamPages } from '../../stores/stream-pages.js';
import type { TransactionManager } from '../../transaction/current/manager.js';

/** The events of an aggregate that the caller can see, read a page at a time. */
export async function* storedEvents(
  manager: TransactionManager,
  aggregateType: string,
  aggregateId: string,
): AsyncGenerator<EventRow> {
  const context = manager.current('A load');
  const key = { aggregateType, aggregateId };
  for await (const page of streamPages((work) => manager.read(context, work), key)) yield* page;
}
