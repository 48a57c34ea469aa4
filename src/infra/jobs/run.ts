// Chained by hand: this runs for each job of a backlog, and a synchronous handler costs no promise.
import { decode } from '../../domain/payload/decode.js';
import type { Result, Work } from '../delivery/attempts.js';
import { crashVerdict } from '../delivery/crash-guard.js';
import { Fenced } from '../delivery/errors.js';
import { inUnit } from '../delivery/in-unit.js';
import { readMetadata } from '../events/catalog.js';
import { RECURRING } from '../stores/job-table.js';
import type { JobRow } from '../stores/records.js';
import { andThen, type Awaitable, isPromise, orElse } from '../support/async.js';
import { Origin } from '../transaction/origin.js';
import { describeJob, givenKeyOf } from './job-row.js';
import { type Runtime, workerOf } from './runtime.js';
import type { DueJob } from './types.js';
import { claimOf } from './writes.js';

/** Sees one attempt at a claimed job through outages. Never throws. */
export function run(runtime: Runtime, row: JobRow): Awaitable<Result> {
  return orElse(
    () => (row.deaths === null ? attempt(runtime, row) : guard(runtime, row, row.deaths)),
    (error) => {
      if (!(error instanceof Fenced)) runtime.troubles.report('bookkeeping', error);
      return 'abandoned';
    },
  );
}

/** For a job whose owner has died: counts a death before the try, and takes it back afterwards. */
async function guard(runtime: Runtime, row: JobRow, deaths: number): Promise<Result> {
  const { control, settings, shared } = runtime;
  const verdict = crashVerdict(`The handler of ${describeJob(row)}`, 'job', deaths);
  if (verdict) return verdict;
  return shared.services.delivery.quarantine.run(deaths > 0, settings.stuckAfter, async () => {
    if ((await control.update('jobs', claimOf(row), { deaths: deaths + 1 })) === 0)
      return 'abandoned';
    try {
      return await attempt(runtime, row);
    } finally {
      await control.update('jobs', claimOf(row), { deaths: 0 });
    }
  });
}

function attempt(runtime: Runtime, row: JobRow): Awaitable<Result> {
  if (row.data === '' || row.metadata === '') return attemptLarge(runtime, row);
  const { lease, attempts, settings } = runtime;
  const work: Work = {
    id: row.id,
    retried: row.error !== null,
    transactional: settings.transactional,
    mayStart() {
      if (runtime.stopped || lease.id !== workerOf(row)) return 'never';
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
      data: row.key === RECURRING ? undefined : decode(row.data, runtime.shared.codecs),
      dueAt: new Date(row.dueAt),
      metadata: readMetadata(row.metadata),
    };
  } catch (error) {
    return { error, costs: 'all' };
  }
  return orElse<Result>(
    () => {
      const done = invoke(runtime, row, job);
      return isPromise(done) ? done.then(() => 'handled') : 'handled';
    },
    (error) => ({ error, costs: 'attempt' }),
  );
}

function invoke(runtime: Runtime, row: JobRow, job: DueJob): Awaitable<unknown> {
  const { shared, settings } = runtime;
  const { manager, delivery } = shared.services;
  const { instruments } = delivery;
  const { name, handler } = settings;
  const attempt = row.attempts + 1;
  const origin = Origin.following({ id: row.id, type: name, metadata: row.metadata });
  return runtime.calls.call(row, origin, (signal) => {
    const handle = (): unknown => runtime.overruns.watch(row, handler(job, { attempt, signal }));
    const report = (error: unknown): void => runtime.report(error, row);
    const inItsUnit = (): Promise<void> =>
      inUnit({ name, manager, instruments, report }, () => {
        shared.jobsOf(manager.inTransaction('A handler').scope).running = row;
        return handle();
      });
    const call = settings.transactional ? inItsUnit : handle;
    return instruments ? instruments.job({ name, job, attempt }, call) : call();
  });
}
