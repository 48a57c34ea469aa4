import { settlesWithin } from '../support/async.js';
import { ClosedError } from '../support/errors.js';
import type { Subscriber } from '../subscriptions/subscriber.js';
import type { Services } from './services.js';

export const DEFAULT_CLOSE_TIMEOUT = 5000;
/** For each step of cleaning up after work that missed the deadline. */
const CLEAN_UP_MS = 250;

/** Lets running work finish, rolls back what does not, and disconnects. */
export async function shutDown(
  { manager, jobs }: Services,
  subscriptions: Subscriber,
  timeout: number,
): Promise<void> {
  const { activity, database } = manager;
  activity.closing = true;
  const stopped = Promise.all([subscriptions.stopAll(timeout), jobs?.stopAll(timeout)]);
  const finished = stopped.then(() => activity.done('all'));
  const inTime = await settlesWithin(finished, timeout);
  if (!inTime) {
    for (const unit of activity.units.items) {
      unit.interrupt(
        new ClosedError(
          `The unit of work closed while ${unit.label} was running, so it was rolled back.`,
        ),
      );
    }
    await settlesWithin(Promise.all([stopped, activity.done('foreground')]), CLEAN_UP_MS);
  }
  await settlesWithin(database.close(), inTime ? Math.max(timeout, CLEAN_UP_MS) : CLEAN_UP_MS);
  // Work that is still running needs its context, to be refused in the right words.
  if (activity.units.isEmpty) manager.dispose();
}
