import { AftercommitError, describeAggregate, quote } from '../../domain/errors.js';
import { untagError } from '../delivery/notes.js';
import type { HoldRow } from '../stores/records.js';

/** A projection cannot catch up, because an event is parked and all behind it wait. */
export class ProjectionStoppedError extends AftercommitError {
  override readonly name = 'ProjectionStoppedError';
  readonly code = 'PROJECTION_STOPPED';

  constructor(
    message: string,
    /** For `retryParked` or `skipParked`. */
    readonly eventId: string,
  ) {
    super(message);
  }
}

export function stoppedBy(name: string, hold: HoldRow): ProjectionStoppedError {
  const { eventId, eventType, aggregateType, aggregateId, error } = hold;
  const [reason = ''] = untagError(error).text.split('\n', 1);
  return new ProjectionStoppedError(
    `Projection ${quote(name)} is stopped by the parked event ${quote(eventType)} (id ` +
      `${quote(eventId)}) of ${describeAggregate(aggregateType, aggregateId)}. Mend the cause and ` +
      `call retryParked(), or skipParked(id). Its handler failed with: ${reason}`,
    eventId,
  );
}
