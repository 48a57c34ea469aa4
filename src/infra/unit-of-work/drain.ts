import { DeliveryTimeoutError } from '../delivery/errors.js';
import { checkWaitOptions, type WaitOptions, waitWithin } from '../delivery/waiting.js';
import type { Subscriber } from '../subscriptions/subscriber.js';
import { WouldDeadlockError } from '../transaction/errors.js';
import type { Services } from './services.js';

export interface DrainResult {
  /** False if the time was up, or the unit of work closed, first. */
  readonly done: boolean;
}

/** Waits until this process's handlers have done all that is due, and all that follows from it. */
export async function drain(
  services: Services,
  subscriber: Subscriber,
  options: WaitOptions = {},
): Promise<DrainResult> {
  const { manager, delivery } = services;
  checkWaitOptions('drain()', options);
  const context = manager.peek();
  manager.admit(context);
  if (context?.task.running && context.task.subscriber)
    throw new WouldDeadlockError('drain() would wait for the handler that called it.');
  manager.assertCanWriteApart();

  const timeIsUp = new DeliveryTimeoutError('drain() ran out of time.');
  const wait = async (over: AbortSignal): Promise<void> => {
    // A job may record an event whose subscription schedules a job.
    for (let seen = -1; seen !== delivery.commits && !over.aborted;) {
      seen = delivery.commits;
      await Promise.all([subscriber.drained(over), services.jobs?.drained(over)]);
    }
  };
  try {
    await waitWithin(options, () => timeIsUp, wait);
  } catch (error) {
    if (error !== timeIsUp && !manager.activity.closing) throw error;
    return { done: false };
  }
  return { done: !manager.activity.closing };
}
