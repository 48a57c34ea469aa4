import { deferred, GRACE_MS } from '../../support/async.js';
import { captureContext } from '../../support/async-context.js';
import { CommitOutcomeUnknownError } from '../../support/errors.js';
import type { Changes } from './changes.js';

/** `alone` means that nothing was written, and that the unit should use a transaction of its own. */
export type SharedOutcome = 'committed' | 'alone';

/** One unit's place in a shared commit. Only its first answer counts. */
export class CommitRequest {
  /** `taken` means that a transaction which may commit it has started to write it. */
  #state: 'waiting' | 'taken' | 'answered' = 'waiting';
  #grace: NodeJS.Timeout | undefined;
  #interruption: { error: unknown } | undefined;
  readonly #answer = deferred<SharedOutcome>();
  readonly outcome = this.#answer.promise;
  /** The asynchronous context of its unit's caller. */
  readonly inContext = captureContext();

  constructor(readonly changes: Changes) {}

  get isAnswered(): boolean {
    return this.#state === 'answered';
  }

  /** False if its unit no longer waits for it. */
  take(): boolean {
    if (this.#state === 'waiting') this.#state = 'taken';
    return !this.isAnswered;
  }

  /** The transaction that took it has ended without it. An interrupted unit gets no second try. */
  putBack(): void {
    if (this.#interruption) this.fail(this.#interruption.error);
    else if (this.#state === 'taken') this.#state = 'waiting';
  }

  /** Sends it to a transaction of its own, unless it is being written. */
  sendAlone(): void {
    if (this.#state === 'waiting') this.answer('alone');
  }

  /**
   * Its unit has timed out or was aborted. While it waits, it fails at once, with nothing written.
   * Once taken, it cannot be picked out from its neighbours: the unit waits a little for the real
   * outcome, which stands even though its time is up, and else hears that the outcome is unknown.
   */
  readonly interrupt = (error: unknown): void => {
    this.#interruption = { error };
    if (this.#state !== 'taken') this.fail(error);
    else this.#grace = setTimeout(() => this.fail(new CommitOutcomeUnknownError(error)), GRACE_MS);
  };

  answer(outcome: SharedOutcome): void {
    if (outcome === 'committed' && !this.isAnswered) this.changes.written();
    this.#close();
    this.#answer.resolve(outcome);
  }

  fail(error: unknown): void {
    this.#close();
    this.#answer.reject(error);
  }

  #close(): void {
    this.#state = 'answered';
    if (this.#grace) clearTimeout(this.#grace);
  }
}
