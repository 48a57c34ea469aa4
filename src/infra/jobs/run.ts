// Chained by hand: this runs for each job of a backlog, and a synchronous handler costs no promise.
import type { Result, Work } from '../delivery/attempts.js';
import { Fenced } from '../delivery/errors.js';
import { inUnit } from '../delivery/in-unit.js';
import { readMetadata } from '../events/catalog.js';
import { RECURRING } from '../stores/job-table.js';
import type { JobRow } from '../stores/records.js';
import { andThen, type Awaitable, isPromise, orElse } from '../support/async.js';
import { Origin } from '../transaction/origin.js';
import { guard } from './guard.js';
import { givenKeyOf } from './job-row.js';
import { type Runtime, workerOf } from './runtime.js';
import type { DueJob } from './types.js';
import { readData } from './unreadable.js';
import { claimOf } from './writes.js';

/** Sees one attempt at a claimed job through outages. Never throws. */
export function run(runtime: Runtime, row: JobRow): Awaitable<Result> {
  return orElse(
    () =>
      row.deaths === null
        ? attempt(runtime, row)
        : guard(runtime, row, () => attempt(runtime, row)),
    (error) => {
      if (!(error instanceof Fenced)) runtime.troubles.report('bookkeeping', error);
      return 'abandoned';
    },
  );
}

function attempt(runtime: Runtime, row: JobRow): Awaitable<Result> {
  if (row.data === '' || row.metadata === '') return attemptLarge(runtime, row);
  const { lease, attempts, settings } = runtime;
  const work: Work = {
    id: row.id,
    retried: row.error !== null,
    transactional: settings.transactional,
    mayStart() {
      if (runtime.stopped || lease.id !== workerOf(row) || runtime.heldUp.has(row)) return 'never';
      return lease.isValid() ? 'now' : 'later';
    },
    tryOnce: () => tryOnce(runtime, row),
  };
  if (work.mayStart() !== 'now') return attempts.persist(work);
  return andThen(work.tryOnce(), (result) =>
    result === 'handled' ? result : attempts.persist(work, result),
  );
}

async function attemptLarge(runtime: Runtime, row: JobRow): Promise<Result> {
  const [whole] = await runtime.control.select('jobs', claimOf(row));
  return whole ? attempt(runtime, whole) : 'abandoned';
}

function tryOnce(runtime: Runtime, row: JobRow): Awaitable<Result> {
  let job: DueJob;
  try {
    job = {
      id: row.id,
      key: givenKeyOf(row),
      data: row.key === RECURRING ? undefined : readData(row, runtime.shared.codecs),
      dueAt: new Date(row.dueAt),
      metadata: readMetadata(row.metadata),
    };
  } catch (error) {
    return { error, costs: 'all' };
  }
  let signal: AbortSignal | undefined;
  // A handler that listens to its signal may have returned early because the lease was lost.
  const resultOf = (): Result =>
    signal?.reason instanceof Fenced && !runtime.settings.transactional ? 'abandoned' : 'handled';
  return orElse<Result>(
    () => {
      const done = invoke(runtime, row, job, (given) => (signal = given));
      return isPromise(done) ? done.then(resultOf) : 'handled';
    },
    (error) => ({ error, costs: 'attempt' }),
  );
}

/** @param lend Gets the signal whenever the handler does. */
function invoke(
  runtime: Runtime,
  row: JobRow,
  job: DueJob,
  lend: (signal: AbortSignal) => AbortSignal,
): Awaitable<unknown> {
  const { shared, settings } = runtime;
  const { manager, delivery } = shared.services;
  const { instruments } = delivery;
  const { name, handler } = settings;
  const attempt = row.attempts + 1;
  const origin = Origin.following({ id: row.id, type: name, metadata: row.metadata });
  return runtime.calls.call(row, origin, (signal) => {
    const context = {
      attempt,
      get signal() {
        return lend(signal);
      },
    };
    const handle = (): unknown => runtime.overruns.watch(row, handler(job, context));
    const report = (error: unknown): void => runtime.report(error, row);
    const inItsUnit = (): Promise<void> =>
      inUnit({ name, manager, instruments, report }, () => {
        const jobs = shared.jobsOf(manager.inTransaction('A handler').scope);
        jobs.running = row;
        // Not once the run is over, as it is after a timeout.
        jobs.onHeldUp = () => {
          if (!signal.aborted) runtime.heldUp.add(row);
        };
        return handle();
      });
    const call = settings.transactional ? inItsUnit : handle;
    return instruments ? instruments.job({ name, job, attempt }, call) : call();
  });
}
