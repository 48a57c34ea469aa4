import { InvalidArgumentError } from '../../domain/errors.js';
import type { Heartbeat } from '../delivery/heartbeat.js';
import type { Quarantine } from '../delivery/quarantine.js';
import type { Dispatcher } from '../dispatch/dispatcher.js';
import type { Catalog } from '../events/catalog.js';
import type { Log } from '../log/log.js';
import type { Layout } from '../mapping/layout.js';
import type { Instruments } from '../events/instruments.js';
import type { JobStatus } from '../inspection/jobs.js';
import type { HoldRow } from '../stores/records.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import type { Database } from '../transaction/database/database.js';

/** What subscriptions and jobs share. */
export interface Delivery {
  readonly heartbeat: Heartbeat;
  readonly quarantine: Quarantine;
  readonly instruments: Instruments | undefined;
  /** Rises with each commit here that gives them work. */
  commits: number;
}

export interface JobService {
  readonly names: ReadonlySet<string>;
  status(): Promise<JobStatus[]>;
  /** Resolves when the jobs that are handled here have nothing due. It gives up when `over` aborts. */
  drained(over: AbortSignal): Promise<void>;
  stopAll(timeout: number): Promise<void>;
}

/** The parts of one unit of work that its repositories and trackers share. */
export interface Services {
  readonly manager: TransactionManager;
  readonly catalog: Catalog;
  readonly dispatcher: Dispatcher;
  readonly log: Log;
  /** By aggregate type, for the mapped classes that have a repository. */
  readonly layouts: Map<string, Layout>;
  readonly delivery: Delivery;
  /** Set by `aftercommit/jobs`, so that no other program loads it. */
  jobs?: JobService;
  /** Of the handlers that run here, which may hold the lock that storing their notes needs. */
  readonly stuckNotes: () => HoldRow[];
  /** Told after each commit that stored events. */
  readonly eventsCommitted: (database: Database) => void;
}

/** Registered, so that one module format's tools can serve the other's unit of work. */
export const SERVICES = Symbol.for('aftercommit.services');

export function servicesOf(uow: object): Services {
  const services = (uow as { [SERVICES]?: Services } | undefined)?.[SERVICES];
  if (!services)
    throw new InvalidArgumentError('A unit of work from createUnitOfWork() was expected.');
  return services;
}
