import { AftercommitError } from '../../domain/errors.js';

/** A handler ran past its `timeout` or seems stuck, or `caughtUp` ran out of time. */
export class DeliveryTimeoutError extends AftercommitError {
  override readonly name = 'DeliveryTimeoutError';
  readonly code = 'DELIVERY_TIMEOUT';
}

/** The process died again and again while it handled one event or job, which is now parked. */
export class HandlerCrashError extends AftercommitError {
  override readonly name = 'HandlerCrashError';
  readonly code = 'HANDLER_CRASH';
}

/** The work is no longer this process's, or the database knows more about it than it does. */
export class Fenced extends Error {
  override readonly name = 'Fenced';

  constructor() {
    super('This work was taken over or cancelled, so its handler was rolled back here.');
  }
}
