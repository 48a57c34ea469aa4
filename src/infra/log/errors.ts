import { AftercommitError } from '../../domain/errors.js';

/** Events that a replay or a rebuild would deliver have been pruned. */
export class PrunedHistoryError extends AftercommitError {
  override readonly name = 'PrunedHistoryError';
  readonly code = 'PRUNED_HISTORY';
}
