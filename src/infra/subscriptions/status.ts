import type { Session } from '../stores/port.js';
import type { EventRow, HoldRow, SubscriptionRow, Where } from '../stores/records.js';
import type { ParkedEvent, SubscriptionStatus } from './types.js';

/** Reads a subscription's state from its rows, so that it needs no running process. */
export async function statusOf(
  session: Session,
  { name, types }: SubscriptionRow,
): Promise<SubscriptionStatus> {
  const subscription = name;
  const partitions = await session.select('partitions', { subscription });
  const holds = await session.select('holds', { subscription }, { orderBy: 'position' });
  const workers = await session.select('workers', { subscription }, { orderBy: 'id' });
  const now = await session.now();

  const positions = new Map(partitions.map((row) => [row.partition, row.position]));
  const waiting: [Where<EventRow>, 'position' | 'version'][] = [];
  for (const position of new Set(positions.values())) {
    const ids = partitions.filter((row) => row.position === position).map((row) => row.partition);
    waiting.push([{ position: { gt: position }, partition: { in: ids } }, 'position']);
  }
  for (const { aggregateType, aggregateId, version, partition } of holds) {
    const passed = { lte: positions.get(partition) ?? 0 };
    waiting.push([
      { aggregateType, aggregateId, version: { gt: version - 1 }, position: passed },
      'version',
    ]);
  }

  let backlog = 0;
  let oldest = Infinity;
  const type = types === null ? undefined : { in: JSON.parse(types) as string[] };
  for (const [where, orderBy] of waiting) {
    const [first] = await session.select('events', { ...where, type }, { orderBy, limit: 1 });
    if (!first) continue;
    oldest = Math.min(oldest, first.recordedAt);
    backlog += await session.count('events', { ...where, type });
  }
  return {
    name,
    backlog,
    oldestAge: oldest === Infinity ? null : Math.max(0, Date.now() - oldest),
    parked: holds.filter(({ retryAt }) => retryAt === null).map(parkedEvent),
    owners: workers
      .filter(({ expiresAt }) => expiresAt > now)
      .map(({ id }) => ({ id, partitions: partitions.filter(({ owner }) => owner === id).length })),
  };
}

function parkedEvent({
  eventId,
  eventType,
  aggregateType,
  aggregateId,
  version,
  attempts,
  error,
}: HoldRow): ParkedEvent {
  return {
    eventId,
    type: eventType,
    aggregateType,
    aggregateId,
    version,
    attempts,
    error: error ?? '',
  };
}
