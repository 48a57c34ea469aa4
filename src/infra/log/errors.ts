import { AftercommitError } from '../../domain/errors.js';

/** Events that a replay or a rebuild would deliver have been pruned. */
export class PrunedHistoryError extends AftercommitError {
  override readonly name = 'PrunedHistoryError';
  readonly code = 'PRUNED_HISTORY';
}

/** Events that had been committed are gone from the log, as after a failover or a restore. */
export class DatabaseWentBackError extends AftercommitError {
  override readonly name = 'DatabaseWentBackError';
  readonly code = 'DATABASE_WENT_BACK';

  /** @param position Where the log ended before. */
  constructor(position: number) {
    super(
      `The database went back to an earlier state: the event at position ${position} is gone, and ` +
        'others before it may be too. Handlers may have acted on events that no longer exist. ' +
        'Subscriptions go on from their stored progress, and miss nothing that is committed now.',
    );
  }
}
