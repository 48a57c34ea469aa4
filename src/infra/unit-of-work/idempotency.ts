import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { decode } from '../../domain/payload/decode.js';
import { encode } from '../../domain/payload/encode.js';
import { deferred, pause } from '../support/async.js';
import { CommitOutcomeUnknownError } from '../support/errors.js';
import { checkFunction } from '../support/options.js';
import {
  assertWritable,
  type Context,
  outside,
  suspending,
} from '../transaction/current/context.js';
import { waitingScopes } from '../transaction/state/suspension.js';
import { PostCommitError, TransactionTimeoutError } from '../transaction/errors.js';
import { roleOf, runUnit } from '../transaction/run/propagation.js';
import type { RunOptions } from '../transaction/state/run-options.js';
import type { Body } from '../transaction/state/unit.js';
import type { Services } from './services.js';
import { Tracker } from './tracking/tracker.js';

/** Runs units that have an `idempotencyKey`. The key's row commits with the unit, or not at all. */
export class Idempotency {
  readonly #running = new Map<string, Promise<void>>();

  constructor(private readonly services: Services) {}

  async run<T>(
    key: string,
    fn: Body<T>,
    options: RunOptions,
    defaults: RunOptions | undefined,
  ): Promise<T> {
    checkFunction('The work given to run()', fn);
    const { manager } = this.services;
    const around = manager.peek();
    const role = roleOf(options.propagation ?? defaults?.propagation ?? 'required', around);
    if (role === 'bare')
      throw new InvalidArgumentError(
        'An idempotencyKey needs a propagation that gives a transaction.',
      );

    const callers = role === 'own' && around ? waitingScopes(suspending(around)) : [];
    if (callers.some(({ tx }) => tx.owner.options.idempotencyKey === key)) {
      // Its commit would make the caller a duplicate, whose work is dropped.
      throw new InvalidArgumentError(
        `A unit has the idempotencyKey ${quote(key)} of the unit that started it. Give each its own.`,
      );
    }

    // A duplicate in this process waits for the first, so that `fn` does not run twice at once.
    // Not from within other work, which the first may be waiting for.
    const earlier = this.#running.get(key);
    const first = around?.task.running ? undefined : earlier;
    const signal = options.signal ?? defaults?.signal;
    const turn = deferred();
    this.#running.set(key, turn.promise);
    try {
      const timeout = options.timeout ?? defaults?.timeout;
      const left = first && (await this.#waitFor(first, timeout, signal));
      const rest = left === undefined ? options : { ...options, timeout: left };
      return await runUnit(manager, () => this.#once(key, fn), rest, defaults);
    } catch (error) {
      if (role !== 'own' || !mayBeDuplicate(error) || signal?.aborted) throw error;
      // Whatever went wrong, a duplicate that committed in the meantime has the answer.
      const stored = await this.#lookUp(around && outside(around, suspending(around)), key).catch(
        () => undefined,
      );
      if (stored === undefined) throw error;
      return this.#decode(stored) as T;
    } finally {
      // One that gave up waiting must not let those behind it overtake the first.
      const passOn = (): void => {
        if (this.#running.get(key) === turn.promise) this.#running.delete(key);
        turn.resolve();
      };
      if (earlier) void earlier.then(passOn);
      else passOn();
    }
  }

  async #once<T>(key: string, fn: Body<T>): Promise<T> {
    const { manager, catalog } = this.services;
    const context = manager.inTransaction('An idempotencyKey');
    const tracker = Tracker.of(context.scope.tx, this.services);
    const stored = tracker.keys?.get(key)?.row.result ?? (await this.#lookUp(context, key));
    if (stored !== undefined) return this.#decode(stored) as T;
    assertWritable(context, 'store an idempotencyKey');

    const value = await fn();
    const describe = () => ({
      subject: `The result for idempotencyKey ${quote(key)}`,
      root: 'result',
    });
    const result = encode(value, describe, { codecs: catalog.codecs, exact: true });
    manager.inTransaction('An idempotencyKey');
    tracker.assertUnsealed('the idempotency keys');
    if (tracker.keys?.has(key)) {
      throw new InvalidArgumentError(
        `Two units of one transaction ran at once with the idempotencyKey ${quote(key)}.`,
      );
    }
    const keys = (tracker.keys ??= new Map());
    keys.set(key, { row: { key, result, createdAt: Date.now() }, written: false });
    context.scope.onRollback(() => keys.delete(key));
    return value;
  }

  async #lookUp(context: Context | undefined, key: string): Promise<string | undefined> {
    const [row] = await this.services.manager.read(context, (session) =>
      session.select('idempotencyKeys', { key }),
    );
    return row?.result;
  }

  #decode(result: string): unknown {
    return decode(result, this.services.catalog.codecs);
  }

  /**
   * Gives what is left of the timeout. Giving up is safe: the key's primary index still lets only
   * one of them commit.
   */
  async #waitFor(
    first: Promise<void>,
    timeout = Infinity,
    signal?: AbortSignal,
  ): Promise<number | undefined> {
    const startedAt = performance.now();
    const { lockTimeout } = this.services.manager.database.backend;
    const over = new AbortController();
    const stop = (): void => over.abort();
    void first.then(stop);
    if (signal?.aborted) return undefined;
    signal?.addEventListener('abort', stop, { signal: over.signal });
    await pause(Math.min(timeout, lockTimeout), over.signal);
    const waitedOut = !over.signal.aborted;
    stop();
    if (waitedOut && timeout <= lockTimeout) {
      throw new TransactionTimeoutError(
        `The timeout of ${timeout} ms ran out behind a unit with the same idempotencyKey.`,
      );
    }
    if (timeout === Infinity) return undefined;
    return Math.max(1, Math.ceil(timeout - (performance.now() - startedAt)));
  }
}

function mayBeDuplicate(error: unknown): boolean {
  return !(
    error instanceof PostCommitError ||
    error instanceof CommitOutcomeUnknownError ||
    error instanceof TransactionTimeoutError
  );
}
