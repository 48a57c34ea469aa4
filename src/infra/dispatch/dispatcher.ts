// Chained by hand: most handlers return at once, and many callers' rate would feel a promise for each.
import type { RecordedEvent } from '../../domain/event.js';
import type { PendingEvent } from '../../domain/pending-event.js';
import type { Catalog } from '../events/catalog.js';
import type { Instruments } from '../events/instruments.js';
import { andThen, type Awaitable, inTurn, orElse } from '../support/async.js';
import type { EventRow } from '../stores/records.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import { type Context, withOrigin } from '../transaction/current/context.js';
import { Origin } from '../transaction/origin.js';
import type { CompletionStatus } from '../transaction/callbacks/synchronization.js';
import { Watch } from '../transaction/state/watch.js';
import { Handlers, type Phase, type Registration } from './handlers.js';

/** Where in-process handlers run in the synchronization list. */
export const DISPATCH_ORDER = 1000;

/** An event of a transaction, with the origin of the work that recorded it. */
export interface Occurrence {
  readonly row: EventRow;
  readonly origin: Origin;
  readonly pending: PendingEvent;
}

/** Hands a transaction's events to the in-process handlers. */
export class Dispatcher {
  readonly handlers = new Handlers();

  constructor(
    private readonly manager: TransactionManager,
    private readonly catalog: Catalog,
    private readonly instruments: Instruments | undefined,
  ) {}

  /** Called from a synchronization, in its context. Only `beforeCommit` can throw. */
  dispatch(
    phase: Phase,
    events: readonly Occurrence[],
    status?: CompletionStatus,
  ): Awaitable<void> {
    if (!this.handlers.has(phase)) return;
    const context = this.manager.peek() as Context;
    let background: Map<Registration, Occurrence[]> | undefined;

    const awaited = inTurn(events, (event) =>
      inTurn(this.handlers.of(event.row.type), (handler) => {
        if (handler.phase !== phase || context.scope?.canCommit === false) return;
        if (!handler.background) return this.#call(handler, event, context, status);
        const queued = (background ??= new Map<Registration, Occurrence[]>()).get(handler);
        if (queued) queued.push(event);
        else background.set(handler, [event]);
        return;
      }),
    );
    return andThen(awaited, () => {
      for (const [handler, queued] of background ?? []) {
        this.manager.spawn(context, (own) =>
          inTurn(queued, (event) => this.#call(handler, event, own, status)),
        );
      }
    });
  }

  #call(
    handler: Registration,
    { row, origin, pending }: Occurrence,
    around: Context,
    status: CompletionStatus | undefined,
  ): Awaitable<unknown> {
    if (!handler.active) return;
    const { phase } = handler;
    const watch = new Watch();
    const context = withOrigin(around, Origin.following(row, origin, handler), watch);
    let event: RecordedEvent | undefined;
    const call = (): unknown => {
      const own = (event = this.catalog.read(row));
      return this.instruments
        ? this.instruments.handler({ event: own, phase }, () => handler(own, status))
        : handler(own, status);
    };
    if (phase === 'beforeCommit') return this.manager.enter(context, call);
    const { reporter } = this.manager;
    const report = (error: unknown): void => {
      // `onError` is apt to log whatever it is given.
      const told = event && !pending.stored ? { ...event, data: undefined } : event;
      reporter.error(error, { source: 'handler', event: told });
    };
    const called = orElse(() => this.manager.enter(context, call), report);
    return andThen(called, () => watch.end(report));
  }
}
