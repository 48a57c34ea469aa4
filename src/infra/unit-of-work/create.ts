import type { AggregateClass } from '../../domain/aggregate-root.js';
import { InvalidArgumentError } from '../../domain/errors.js';
import type { AllStoredIn } from '../../domain/event-sourced-aggregate.js';
import { Dispatcher } from '../dispatch/dispatcher.js';
import type { Handler, HandlerOptions } from '../dispatch/handlers.js';
import { Catalog } from '../events/catalog.js';
import type { Instruments } from '../events/instruments.js';
import { pruneIdempotencyKeys } from '../retention/prune-keys.js';
import { checkDuration, checkFunction, checkOptionNames } from '../support/options.js';
import { connect } from '../stores/store.js';
import { Subscriber } from '../subscriptions/subscriber.js';
import type {
  ProjectionOptions,
  SubscribeOptions,
  SubscriptionHandler,
} from '../subscriptions/types.js';
import { TransactionManager } from '../transaction/current/manager.js';
import { Database } from '../transaction/database/database.js';
import { Reporter } from '../transaction/callbacks/reporter.js';
import { runUnit } from '../transaction/run/propagation.js';
import { defineResource } from './resource.js';
import { checkRunOptions, type RunOptions } from '../transaction/state/run-options.js';
import type { Body } from '../transaction/state/unit.js';
import { DEFAULT_CLOSE_TIMEOUT, shutDown } from './closing.js';
import { dbRouter } from './db-router.js';
import { type Method, transactional, wrapInUnit } from './decorator.js';
import { drain } from './drain.js';
import { Idempotency } from './idempotency.js';
import { createRepository, type RepositoryOptions } from './repositories/create-repository.js';
import { SERVICES, type Services } from './services.js';
import * as controls from './transaction-controls.js';
import type { EventsOf, UnitOfWork, UnitOfWorkOptions } from './unit-of-work.js';

const NO_OPTIONS: RunOptions = {};

/** Makes a unit of work. Nothing connects until its first use. */
export function createUnitOfWork<Db, Class extends AggregateClass = never>(
  options: UnitOfWorkOptions<Db, Class> & { readonly aggregates?: NoInfer<AllStoredIn<Class>> },
): UnitOfWork<EventsOf<Class>, Db> {
  checkCreateOptions(options);
  const { store, aggregates = [], onError, defaults } = options;
  const instruments = options.telemetry as Instruments | undefined;
  const catalog = new Catalog();
  for (const Class of aggregates) catalog.add(Class);

  const backend = connect(store);
  const manager = new TransactionManager(
    new Database(backend as Database['backend']),
    new Reporter(onError),
  );
  const dispatcher = new Dispatcher(manager, catalog, instruments);
  const subscriber = new Subscriber(manager, catalog, instruments);
  const { heartbeat, quarantine } = subscriber.shared;
  const services: Services = {
    manager,
    catalog,
    dispatcher,
    log: subscriber.log,
    layouts: new Map(),
    delivery: { heartbeat, quarantine, instruments, commits: 0 },
    stuckNotes: () => subscriber.stuckNotes(),
    eventsCommitted(database) {
      if (database !== manager.database) return;
      services.delivery.commits++;
      subscriber.eventsCommitted();
    },
  };
  const idempotency = new Idempotency(services);

  function start<T>(fn: Body<T>, stated: RunOptions): Promise<T> {
    const key = stated.idempotencyKey;
    return key === undefined
      ? runUnit(manager, fn, stated, defaults)
      : idempotency.run(key, fn, stated, defaults);
  }

  function run<T>(fn: Body<T>, stated = NO_OPTIONS): Promise<T> {
    try {
      if (stated !== NO_OPTIONS) checkRunOptions(stated);
    } catch (error) {
      return Promise.reject(error as Error);
    }
    return traced(fn, stated);
  }

  function traced<T>(fn: Body<T>, stated: RunOptions): Promise<T> {
    if (!instruments) return start(fn, stated);
    const about = {
      name: stated.name ?? defaults?.name,
      propagation: stated.propagation ?? defaults?.propagation ?? 'required',
    };
    return instruments.unit(about, (trace) =>
      start(fn, trace ? { ...stated, metadata: { ...trace, ...stated.metadata } } : stated),
    );
  }

  let closed: Promise<void> | undefined;
  async function close(how: { readonly timeout?: number } = {}): Promise<void> {
    checkOptionNames('close()', how, ['timeout']);
    checkDuration('timeout', how.timeout);
    await (closed ??= shutDown(services, subscriber, how.timeout ?? DEFAULT_CLOSE_TIMEOUT).finally(
      detach,
    ));
  }

  const uow: Record<keyof UnitOfWork, unknown> &
    Omit<UnitOfWork, 'repository' | 'wrap' | 'subscribe' | 'projection'> = {
    db: backend.createDb(dbRouter(manager, traced)),
    get inTransaction() {
      return manager.peek()?.scope?.isOpen === true;
    },
    lifecycle: manager.reporter.lifecycle,
    subscriptions: subscriber.admin,
    run,
    wrap: (fn: Method, stated?: RunOptions) => wrapInUnit(fn, () => uow, stated),
    transactional: (stated?: RunOptions) => transactional(() => uow, stated),
    setRollbackOnly: () => controls.setRollbackOnly(manager),
    flush: () => controls.flush(manager),
    repository: (Class: AggregateClass, how?: RepositoryOptions) =>
      createRepository(services, Class, how),
    register: (synchronization) => controls.register(manager, synchronization),
    afterCommit: (fn) => controls.afterCommit(manager, fn),
    resource: (definition) => defineResource(manager, definition),
    on: (types: string | readonly string[], handler: Handler, how?: HandlerOptions) =>
      dispatcher.handlers.add(types, handler, how),
    subscribe: (name: string, handler: SubscriptionHandler, how: SubscribeOptions) =>
      subscriber.subscribe(name, handler, how),
    projection: (name: string, handler: SubscriptionHandler, how?: ProjectionOptions) =>
      subscriber.project(name, handler, how),
    readLog: (how) => subscriber.readLog(how),
    async pruneEvents(before, how) {
      const { pruneEvents } = await import('../retention/prune-events.js');
      return pruneEvents(
        { ...services, subscriptionsStored: () => subscriber.stored() },
        before,
        how,
      );
    },
    pruneIdempotencyKeys: (before) => pruneIdempotencyKeys(manager, before),
    async ready() {
      manager.admit(manager.peek());
      await manager.activity.cover(Promise.resolve(manager.database.ready()));
    },
    idle: () => manager.idle(),
    drain: (how) => drain(services, subscriber, how),
    close,
    [Symbol.asyncDispose]: () => close(),
  };
  Object.defineProperty(uow, SERVICES, { value: services });
  const detach = instruments?.attach(uow);
  // The aggregates' events and the store's database exist as types only.
  return uow as UnitOfWork<EventsOf<Class>, Db>;
}

function checkCreateOptions(
  options: Partial<UnitOfWorkOptions<unknown, AggregateClass>> | undefined,
): void {
  checkOptionNames('createUnitOfWork()', options ?? null, [
    'store',
    'aggregates',
    'onError',
    'defaults',
    'telemetry',
  ]);
  if (options?.onError !== undefined) checkFunction('`onError`', options.onError);
  if (options?.aggregates !== undefined && !Array.isArray(options.aggregates)) {
    throw new InvalidArgumentError('`aggregates` must be an array of aggregate classes.');
  }
  if (options?.telemetry !== undefined)
    checkFunction('`telemetry.attach`', (options.telemetry as Partial<Instruments>).attach);
  if (options?.defaults === undefined) return;
  checkRunOptions(options.defaults);
  if ('idempotencyKey' in options.defaults)
    throw new InvalidArgumentError('An idempotencyKey cannot be a default.');
}
