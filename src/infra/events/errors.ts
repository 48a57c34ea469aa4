import { isError } from '../../domain/built-ins.js';
import { AftercommitError, describeAggregate, quote } from '../../domain/errors.js';

/** A stored event can no longer be decoded or upcast. `cause` says why. */
export class UnreadableEventError extends AftercommitError {
  override readonly name = 'UnreadableEventError';
  readonly code = 'UNREADABLE_EVENT';

  constructor(
    event: {
      id?: string;
      type: string;
      aggregateType: string;
      aggregateId: string;
      version: number;
    },
    cause: unknown,
  ) {
    const id = event.id === undefined ? '' : ` (id ${quote(event.id)})`;
    super(
      `Event ${quote(event.type)}${id}, version ${event.version} of ` +
        `${describeAggregate(event.aggregateType, event.aggregateId)}, cannot be read: ` +
        quote(isError(cause) ? cause.message : String(cause)),
      { cause },
    );
  }
}
