import type { Session } from '../stores/port.js';
import type { EventRow, Where } from '../stores/records.js';
import type { State } from './states.js';
import type { SubscriptionStatus } from './types.js';

/**
 * How far up to `total` a subscription has come. The stored positions alone would say too little,
 * because processes are in no hurry to store that they have passed events of no use to them.
 * @param ahead The events that it has not reached.
 */
export async function reachedBefore(
  session: Session,
  ahead: readonly Where<EventRow>[],
  total: number,
): Promise<number> {
  let done = total;
  for (const where of ahead) {
    const [next] = await session.select('events', where, {
      orderBy: 'position',
      limit: 1,
      clip: 0,
    });
    if (next) done = Math.min(done, (next.position as number) - 1);
  }
  return done;
}

/**
 * Nothing for a subscription.
 * @param through How far to look for the next event that it takes.
 */
export async function projectionOf(
  session: Session,
  { history, filter, coverage }: State,
  through = Infinity,
): Promise<Pick<SubscriptionStatus, 'projection'>> {
  if (!history.projection) return {};
  const { version, total } = history.projection;
  const seen = Math.min(total, through);
  const done = await reachedBefore(session, history.ahead(filter, coverage, seen), seen);
  return { projection: { version, rebuild: done < total ? { done, total } : null } };
}
