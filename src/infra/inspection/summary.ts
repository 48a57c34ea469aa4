import type { Session } from '../stores/port.js';
import type { EventRow, HoldRow, Tally, Where } from '../stores/records.js';
import { Budget } from './budget.js';
import { countParked, type Outline, readOutlines } from './parked.js';
import { projectionOf } from './reached.js';
import { type Range, rangesOn } from './search.js';
import { backlogOf } from './states.js';
import type { SubscriptionStatus } from './types.js';

/** A running subscription that is up to date may not have stored that it passed nearly this many. */
const USUAL_LAG = 12_000;
/** The events behind holds that are counted, for all subscriptions together. */
const MAX_HELD = 10_000;

/** A status whose cost does not grow with the backlog or with what is parked. */
export interface Summary
  extends
    Omit<Required<SubscriptionStatus>, 'parked' | 'projection'>,
    Pick<SubscriptionStatus, 'projection'> {
  readonly parked: number;
  /** False if counting stopped early. The backlog and its age are then at least what they say. */
  readonly exact: boolean;
  /** How many positions lie between its slowest partition and the end of the log. */
  readonly lag: number;
}

export async function readSummaries(
  session: Session,
  end: number,
  stuckHere: readonly HoldRow[],
): Promise<Summary[]> {
  const all = [];
  for (const outline of await readOutlines(session, stuckHere)) {
    const start = startOf(outline.history.ahead(outline.filter, outline.coverage, end));
    all.push({
      outline,
      parked: await countParked(session, outline),
      lag: Math.max(0, end - start),
    });
  }
  const behind = all.filter(({ lag }) => lag > USUAL_LAG).length;
  const holding = all.filter(({ parked }) => parked > 0).length;
  const maxHeld = Math.ceil(MAX_HELD / Math.max(1, holding));

  const summaries: Summary[] = [];
  for (const { outline, parked, lag } of all) {
    const { name, owners, stuck, filter, late, complete } = outline;
    const budget = lag > USUAL_LAG ? new Budget(1 / 2 / behind) : undefined;
    const { tallies, through } = await tallyAhead(session, outline, end - lag, end, budget);
    const held = await session.tallyHeld(name, maxHeld);
    const { backlog, oldestAge } = backlogOf([
      ...tallies,
      ...(await session.tally(late)),
      ...held.filter(({ type }) => filter.takes(type)),
    ]);
    summaries.push({
      name,
      ...(await projectionOf(session, outline, through)),
      backlog: Math.max(backlog, parked),
      oldestAge,
      exact: through === end && complete && backlogOf(held).backlog < maxHeld,
      lag,
      parked,
      stuck,
      owners,
    });
  }
  return summaries;
}

/** Counts the events that it has not reached, from the oldest on, as far as the budget goes. */
async function tallyAhead(
  session: Session,
  { history, filter, coverage }: Outline,
  start: number,
  end: number,
  budget: Budget | undefined,
): Promise<{ tallies: Tally[]; through: number }> {
  const tallies: Tally[] = [];
  for await (const range of rangesOn(session, start, end, budget ? Budget.STEP : USUAL_LAG)) {
    if (budget?.isSpent) return { tallies, through: range.gt };
    const conditions = history.ahead(filter, coverage, range.lte).map((where) => {
      const position = where.position as Range;
      return { ...where, position: { ...position, gt: Math.max(position.gt, range.gt) } };
    });
    tallies.push(...(await session.tally(conditions)));
    await budget?.spend(range);
  }
  return { tallies, through: end };
}

/** The position behind which the events that it has not reached begin. */
function startOf(ahead: readonly Where<EventRow>[]): number {
  return Math.min(...ahead.map(({ position }) => (position as Range).gt));
}
