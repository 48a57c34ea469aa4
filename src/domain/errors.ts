/** The base of every error this library throws. `name` is the class's name; `code` never changes. */
export abstract class AftercommitError extends Error {
  abstract readonly code: string;
}

/** Renders stored or user-given text for a message, so that it cannot drive a terminal. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text).replace(
    /[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function describeAggregate(type: string, id: string): string {
  return `${quote(type).slice(1, -1)} ${quote(id)}`;
}

/** An argument, an option or a class definition cannot be used as given. */
export class InvalidArgumentError extends AftercommitError {
  override readonly name = 'InvalidArgumentError';
  readonly code = 'INVALID_ARGUMENT';
}

/** `get` found no aggregate with that id. */
export class AggregateNotFoundError extends AftercommitError {
  override readonly name = 'AggregateNotFoundError';
  readonly code = 'AGGREGATE_NOT_FOUND';

  constructor(
    readonly aggregateType: string,
    readonly aggregateId: string,
  ) {
    super(
      `${describeAggregate(aggregateType, aggregateId)} does not exist. ` +
        'Use find() where that is expected.',
    );
  }
}

/** The stored version is not the one the unit started from. Version 0 means "does not exist". */
export class ConcurrencyError extends AftercommitError {
  override readonly name = 'ConcurrencyError';
  readonly code = 'CONCURRENCY_CONFLICT';

  constructor(
    readonly aggregateType: string,
    readonly aggregateId: string,
    readonly expectedVersion: number,
    readonly actualVersion: number,
  ) {
    // Rows that the application made itself can be at version 0, and then the numbers say nothing.
    const conflict =
      expectedVersion === actualVersion
        ? 'was added or removed by another writer'
        : `is at version ${actualVersion}, but version ${expectedVersion} was expected`;
    super(
      `${describeAggregate(aggregateType, aggregateId)} ${conflict}. ` +
        'Load it again and repeat the change.',
    );
  }
}

/** A value cannot be stored and read back as it is, is over a limit, or fails its schema. */
export class InvalidEventError extends AftercommitError {
  override readonly name = 'InvalidEventError';
  readonly code = 'INVALID_EVENT';

  /** @param path Where the fault is, such as `data.lines[2].price`. */
  constructor(
    subject: string,
    readonly path: string,
    problem: string,
    options?: { cause?: unknown },
  ) {
    super(`${subject} cannot be stored: ${path} ${problem}`, options);
  }
}
