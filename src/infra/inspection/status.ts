import { groupBy } from '../support/group-by.js';
import type { Session } from '../stores/port.js';
import type { HoldRow } from '../stores/records.js';
import { projectionOf } from './reached.js';
import { backlogOf, parkedEventOf, readStates, rowsOf } from './states.js';
import type { SubscriptionStatus } from './types.js';

/**
 * Reads the subscriptions' state from their rows, so that it needs no running process, in a number
 * of queries that does not grow with what they hold.
 * @param end The end of the log.
 * @param stuckHere Notes of this process, which it may not have been able to store.
 */
export async function readStatus(
  session: Session,
  end: number,
  name: string | undefined,
  stuckHere: readonly HoldRow[] = [],
): Promise<SubscriptionStatus[]> {
  const subscriptions = await session.select('subscriptions', { name }, { orderBy: 'name' });
  if (subscriptions.length === 0) return [];
  const only = name === undefined ? undefined : subscriptions[0];
  const allHolds = await rowsOf(session, 'holds', only);
  const states = (await readStates(session, subscriptions, allHolds, stuckHere)).map((state) => ({
    ...state,
    conditions: [...state.history.ahead(state.filter, state.coverage, end), ...state.late],
  }));
  const tallies = await session.tally(states.flatMap(({ conditions }) => conditions));
  const anyHolds = states.some(({ holds }) => holds.length > 0);
  const held = groupBy(anyHolds ? await session.tallyHeld(name) : [], (each) => each.subscription);

  const statuses: SubscriptionStatus[] = [];
  for (const state of states) {
    const { name, filter, owners, holds, stuck, conditions } = state;
    statuses.push({
      name,
      ...(await projectionOf(session, state)),
      ...backlogOf([
        ...tallies.splice(0, conditions.length),
        ...(held.get(name) ?? []).filter(({ type }) => filter.takes(type)),
      ]),
      parked: holds
        .filter(({ retryAt }) => retryAt === null)
        .sort((a, b) => a.position - b.position)
        .map(parkedEventOf),
      stuck,
      owners,
    });
  }
  return statuses;
}
