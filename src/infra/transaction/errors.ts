import { AftercommitError } from '../../domain/errors.js';

/** The call needs a transaction and has none, forbids one and has one, or outlived its unit. */
export class TransactionStateError extends AftercommitError {
  override readonly name = 'TransactionStateError';
  readonly code = 'TRANSACTION_STATE';
}

/** The owner returned normally, but an earlier failure (`cause`) had doomed the transaction. */
export class UnexpectedRollbackError extends AftercommitError {
  override readonly name = 'UnexpectedRollbackError';
  readonly code = 'UNEXPECTED_ROLLBACK';
}

/** The unit ran past its `timeout` and was rolled back. */
export class TransactionTimeoutError extends AftercommitError {
  override readonly name = 'TransactionTimeoutError';
  readonly code = 'TRANSACTION_TIMEOUT';
}

/** The work needs something that is held by a unit that is waiting for this very work. */
export class WouldDeadlockError extends AftercommitError {
  override readonly name = 'WouldDeadlockError';
  readonly code = 'WOULD_DEADLOCK';
}

/** Handlers or callbacks kept causing each other. */
export class EndlessChainError extends AftercommitError {
  override readonly name = 'EndlessChainError';
  readonly code = 'ENDLESS_CHAIN';
}

/** The unit committed, and then `afterCommit` callbacks threw. Do not repeat the unit. */
export class PostCommitError extends AftercommitError {
  override readonly name = 'PostCommitError';
  readonly code = 'POST_COMMIT';
  readonly committed = true;

  constructor(
    readonly errors: readonly unknown[],
    /** What the unit returned. */
    readonly result: unknown,
  ) {
    super(
      `The unit committed, but ${errors.length} afterCommit callback(s) threw; see \`errors\`. ` +
        'Do not repeat the unit.',
      { cause: errors[0] },
    );
  }
}

export function outlived(
  what: string,
  unit: { readonly label: string } | undefined,
  cause?: unknown,
): TransactionStateError {
  return new TransactionStateError(
    `${what} came after the end of ${unit?.label ?? 'its unit'}. ` +
      'Await all work inside a unit, or give it a uow.run() of its own.',
    cause === undefined ? undefined : { cause },
  );
}

export function needsTransaction(what: string): TransactionStateError {
  return new TransactionStateError(`${what} needs a transaction. Call it inside uow.run().`);
}
