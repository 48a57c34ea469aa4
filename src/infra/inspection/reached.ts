import type { Session } from '../stores/port.js';
import type { EventRow, Where } from '../stores/records.js';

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
