// Asks whether a result is a promise, because SQLite and most handlers answer at once.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Session } from '../../stores/port.js';
import { type Awaitable, isPromise } from '../../support/async.js';
import { ClosedError } from '../../support/errors.js';
import type { LifecycleEvents, Reporter } from '../callbacks/reporter.js';
import type { Callback, Synchronization } from '../callbacks/synchronization.js';
import type { Database } from '../database/database.js';
import { needsTransaction, WouldDeadlockError } from '../errors.js';
import { Origin } from '../origin.js';
import { assertAvailable } from '../state/suspension.js';
import type { Task } from '../state/task.js';
import type { Unit } from '../state/unit.js';
import { Activity } from './activity.js';
import { assertLive, assertWritable, outside, suspending } from './context.js';
import type { Context, ScopedContext } from './context.js';
import { leaveToDatabase } from './read-only.js';

/** Knows, for one unit of work, which transaction the running code is in. */
export class TransactionManager {
  readonly activity = new Activity();
  readonly #storage = new AsyncLocalStorage<Context>();

  constructor(
    readonly database: Database,
    readonly reporter: Reporter,
  ) {}

  /** The caller's context, even if its transaction has ended. */
  peek(): Context | undefined {
    return this.#storage.getStore();
  }

  /** The caller's context. Throws if `what` comes too late for it. */
  current(what: string): Context | undefined {
    const context = this.#storage.getStore();
    if (!context?.scope) this.admit(context);
    if (context) assertLive(context, what);
    return context;
  }

  inTransaction(what: string): ScopedContext {
    const context = this.current(what);
    if (!context?.scope) throw needsTransaction(what);
    return context as ScopedContext;
  }

  /** Once closing has begun, only work that was already running may start more. */
  admit(context: Context | undefined): void {
    context?.task.signal?.throwIfAborted();
    if (this.activity.closing && !context?.task.running) throw new ClosedError();
  }

  /** A context with no transaction around it and nobody waiting for it. */
  detached(task: Task, origin = Origin.start(), database = this.database): Context {
    return outside({ database, origin, task, suspended: undefined });
  }

  /** Calls the application's code. A lazy thenable, such as a Drizzle query, starts in `context`. */
  enter<T>(context: Context, call: () => T | PromiseLike<T>): Awaitable<T> {
    return this.#storage.run(context, start<T>, call);
  }

  /** Starts work that nobody awaits but `idle` and `close`. It must not throw. */
  spawn(from: Context | undefined, work: (context: Context) => unknown): void {
    const context = this.detached(this.activity.start(), from?.origin, from?.database);
    const finish = (): void => this.activity.finish(context.task);
    const result = this.enter(context, () => work(context));
    if (isPromise(result)) void result.then(finish);
    else finish();
  }

  /** Runs a statement where the caller is: in its transaction, or else on its own. */
  statement<T>(
    writes: boolean,
    work: (session: Session) => Awaitable<T>,
    sets = false,
  ): Awaitable<T> {
    const context = this.current('A statement');
    if (sets && context?.scope) context.scope.tx.hasOwnSettings = true;
    // SQLite's words leave no doubt, and withRollback's one transaction is a writing one.
    if (writes && context?.scope?.tx.readOnly && !context.database.backend.singleWriter)
      return leaveToDatabase(context.scope, work);
    if (writes && context) assertWritable(context, 'write to the database');
    return context?.scope ? context.scope.use(work) : this.#direct(context, writes, work);
  }

  /** Reads what `context` can see, without beginning its transaction. */
  read<T>(context: Context | undefined, work: (session: Session) => Awaitable<T>): Awaitable<T> {
    return context?.scope ? context.scope.read(work) : this.#direct(context, false, work);
  }

  /** Throws if the caller's own transactions hold what a write apart from them would need. */
  assertCanWriteApart(): void {
    const context = this.peek();
    if (!context) return;
    assertAvailable(this.database.backend, suspending(context), true);
    if (context.database !== this.database) {
      throw new WouldDeadlockError(
        'Subscriptions never see what withRollback holds, so this cannot be done inside it.',
      );
    }
  }

  /** Runs one callback of each entry, in turn. Their errors go to `onError`. */
  async notify(
    unit: Unit | undefined,
    context: Context,
    entries: readonly Synchronization[],
    callback: Callback,
    ...args: unknown[]
  ): Promise<void> {
    for (const entry of entries) {
      try {
        await this.enter(context, () => entry[callback]?.(...(args as [never])));
      } catch (error) {
        this.reporter.error(error, { source: callback, unit: unit?.options.name });
      }
    }
  }

  /** Emits a lifecycle event in `context`, so that a listener's work joins no other transaction. */
  emit<Type extends keyof LifecycleEvents>(
    context: Context,
    type: Type,
    event: LifecycleEvents[Type],
  ): void {
    void this.enter(context, () => this.reporter.emit(type, event));
  }

  /** Resolves when no background work is left. */
  async idle(): Promise<void> {
    const task = this.peek()?.task;
    if (task?.running && task.background)
      throw new WouldDeadlockError(
        'idle() waits for background work, so it cannot be called from any.',
      );
    await this.activity.done('background');
  }

  /** Stops paying for async hooks on this instance's behalf. */
  dispose(): void {
    this.#storage.disable();
  }

  #direct<T>(
    context: Context | undefined,
    writes: boolean,
    work: (session: Session) => Awaitable<T>,
  ): Awaitable<T> {
    const database = context?.database ?? this.database;
    assertAvailable(database.backend, context?.suspended, writes);
    const result = database.direct(work, context?.task.subscriber);
    return isPromise(result) ? this.activity.cover(result) : result;
  }
}

function start<T>(call: () => T | PromiseLike<T>): Awaitable<T> {
  const result = call();
  return isPromise(result) ? Promise.resolve(result) : (result as T);
}
