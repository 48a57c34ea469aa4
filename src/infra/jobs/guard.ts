import type { Failure, Result } from '../delivery/attempts.js';
import { crashVerdict } from '../delivery/crash-guard.js';
import { DeliveryTimeoutError } from '../delivery/errors.js';
import { storeError } from '../delivery/parking.js';
import { PARKED_JOBS } from '../inspection/jobs.js';
import type { JobRow } from '../stores/records.js';
import type { Awaitable } from '../support/async.js';
import { describeJob } from './job-row.js';
import type { Runtime } from './runtime.js';
import { claimOf } from './writes.js';

/** Part of the error of a job whose process was taken for dead, and lived. */
const OUTLIVED = 'keeps losing its lease';

/**
 * For a job whose owner has lost its lease before: counts a death before the try, and takes it back
 * afterwards. To the others, a process that stands still looks dead, so one that lives leaves word.
 */
export async function guard(
  runtime: Runtime,
  row: JobRow,
  attempt: () => Awaitable<Result>,
): Promise<Result> {
  const { control, settings, shared } = runtime;
  const deaths = row.deaths ?? 0;
  const verdict = crashVerdict(`The handler of ${describeJob(row)}`, 'job', deaths);
  if (verdict) return row.error?.includes(OUTLIVED) ? outlived(runtime, row) : verdict;
  const count = async (deaths: number): Promise<boolean> =>
    (await control.update('jobs', claimOf(row), { deaths }, 'unlessLocked')) > 0;
  return shared.services.delivery.quarantine.run(deaths > 0, settings.stuckAfter, async () => {
    if (!(await count(deaths + 1))) return 'abandoned';
    let result: Result | undefined;
    try {
      return (result = await attempt());
    } finally {
      const lost = result !== 'handled' && !runtime.stopped && runtime.mayHaveLost(row);
      if (!(await count(0)) && lost) await leaveWord(runtime, row);
    }
  });
}

/** Stores the true cause in a job that is suspected of killing this process, or is parked for it. */
async function leaveWord(runtime: Runtime, row: JobRow): Promise<void> {
  const { key, name, id } = row;
  const suspected = { deaths: { gt: 0 } };
  const convicted = { ...PARKED_JOBS, error: { contains: 'HANDLER_CRASH' } };
  await storeError(outlived(runtime, row).error, async (error) => {
    for (const state of [suspected, convicted])
      await runtime.control.update('jobs', { key, name, id, ...state }, { error }, 'unlessLocked');
  });
}

function outlived({ settings }: Runtime, row: JobRow): Failure {
  const error = new DeliveryTimeoutError(
    `The handler of ${describeJob(row)} ${OUTLIVED}, so its result does not count. Its process ` +
      `is alive, but cannot renew the lease for over ${settings.lease} ms while the job runs, most ` +
      'likely because the handler blocks the event loop. Raise `lease`, or let the handler yield ' +
      'or move its work to a worker thread. Then retry the job.',
  );
  return { error, costs: 'all' };
}
