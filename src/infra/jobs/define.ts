import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { assertKey, LIMITS } from '../../domain/limits.js';
import { encode } from '../../domain/payload/encode.js';
import { DELIVERY_OPTIONS, policyOf } from '../delivery/policy.js';
import type { JobStatus } from '../inspection/jobs.js';
import { checkFunction, checkOptionNames } from '../support/options.js';
import {
  assertNotInProjection,
  assertWritable,
  type ScopedContext,
} from '../transaction/current/context.js';
import { Tracker } from '../unit-of-work/tracking/tracker.js';
import { dueTimeOf } from './due-time.js';
import { newJobRow } from './job-row.js';
import { fixRecurrence } from './recurrence.js';
import { Scheduler } from './scheduler.js';
import type {
  HandleOptions,
  Job,
  JobControls,
  JobHandler,
  JobWorker,
  Recurrence,
} from './types.js';
import { cancellation } from './writes.js';

/** A unit of work, whatever its events and its database. */
interface AnyUnitOfWork {
  readonly inTransaction: boolean;
}

const HANDLE_OPTIONS = ['transactional', ...DELIVERY_OPTIONS];
const RECURRING_OPTIONS = HANDLE_OPTIONS.filter((name) => name !== 'concurrency');

/** Defines a kind of job. Its name is stored with each, so it must not change. */
export function job<Data = unknown>(uow: AnyUnitOfWork, name: string): Job<Data> {
  const scheduler = Scheduler.of(uow);
  const controls = controlsOf(scheduler, name);
  const { services } = scheduler;
  const label = `job ${quote(name)}`;
  const describe = () => ({ subject: `Job ${quote(name)}`, root: 'data' });
  scheduler.names.add(name);

  function contextFor(action: 'schedule' | 'cancel'): ScopedContext {
    const caller = services.manager.peek();
    if (caller) assertNotInProjection(caller, `${action} ${label}`);
    const context = services.manager.inTransaction(`${action}() of ${label}`);
    assertWritable(context, `${action} ${label}`);
    Tracker.of(context.scope.tx, services).assertUnsealed(label);
    return context;
  }

  return {
    ...controls,
    schedule(data, options = {}) {
      checkOptionNames('schedule()', options, ['key', 'delay', 'at']);
      if (options.key !== undefined) assertJobKey(options.key);
      const due = dueTimeOf(options);
      const json = encode(data, describe, { codecs: scheduler.codecs });
      const { scope, origin } = contextFor('schedule');
      const row = newJobRow(name, options.key, json, origin.json);
      scheduler.jobsOf(scope).add({ row, due }, scope);
    },
    cancel(key) {
      assertJobKey(key);
      const { scope } = contextFor('cancel');
      scheduler.jobsOf(scope).add({ row: cancellation(name, key) }, scope);
    },
    handle(handler, options = {}) {
      checkOptionNames('handle()', options, HANDLE_OPTIONS);
      return start(scheduler, controls, handler as JobHandler, options, undefined);
    },
  };
}

/** Runs a handler on a schedule, in one of the processes that make this call. */
export function recurring(
  uow: AnyUnitOfWork,
  name: string,
  recurrence: Recurrence,
  handler: JobHandler<undefined>,
  options: Omit<HandleOptions, 'concurrency'> = {},
): JobWorker {
  const scheduler = Scheduler.of(uow);
  const controls = controlsOf(scheduler, name);
  checkOptionNames('recurring()', options, RECURRING_OPTIONS);
  return start(scheduler, controls, handler as JobHandler, options, fixRecurrence(recurrence));
}

/** Every name that is defined here or has jobs in the database, those that nobody handles included. */
export async function jobStatus(uow: AnyUnitOfWork): Promise<JobStatus[]> {
  return Scheduler.of(uow).status();
}

function controlsOf(scheduler: Scheduler, name: string): JobControls {
  assertKey("A job's name", name, LIMITS.nameLength);
  return {
    name,
    status: async () => (await scheduler.status(name))[0] as JobStatus,
    async retryParked(key) {
      if (key !== undefined) assertJobKey(key);
      return scheduler.retryParked(name, key);
    },
  };
}

function start(
  scheduler: Scheduler,
  controls: JobControls,
  handler: JobHandler,
  options: HandleOptions,
  recurrence: string | undefined,
): JobWorker {
  checkFunction("A job's handler", handler);
  const { transactional = false } = options;
  if (typeof transactional !== 'boolean')
    throw new InvalidArgumentError('`transactional` must be true or false.');
  const { name } = controls;
  const own = { name, handler, transactional, recurrence, recurring: recurrence !== undefined };
  return { ...controls, stop: scheduler.handle({ ...policyOf(options), ...own }) };
}

function assertJobKey(key: string): void {
  assertKey("A job's key", key, LIMITS.idLength);
}
