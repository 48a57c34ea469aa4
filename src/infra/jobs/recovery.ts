import type { JobRow, WorkerRow } from '../stores/records.js';
import { givingWay } from './give-way.js';
import { declare } from './recurrence.js';
import { type Runtime, workerOf } from './runtime.js';
import { batchesOf, release } from './writes.js';

/** The jobs of its name that are claimed, but not in hand here, and then the processes. */
export async function claimedElsewhere(
  runtime: Runtime,
): Promise<{ rows: JobRow[]; workers: WorkerRow[] }> {
  const { control, settings, lease, held } = runtime;
  // In this order: an owner missing from the later read has surely been evicted.
  const claimed = { name: settings.name, owner: { gt: '' } };
  const rows = await control.select('jobs', claimed, { orderBy: 'owner', clip: 0 });
  const workers = await control.select('workers', { subscription: lease.terms.name });
  const placeOf = ({ owner, key }: JobRow): string => `${owner}\0${key}`;
  const here = new Set([...held].map(placeOf));
  return { rows: rows.filter((row) => !here.has(placeOf(row))), workers };
}

/**
 * Frees the jobs of processes that have died, and those of a claim whose answer was lost. No claim
 * of this process may be on its way.
 */
export async function recover(runtime: Runtime): Promise<void> {
  const { control, settings, lease, shared } = runtime;
  const { rows, workers } = await claimedElsewhere(runtime);
  if (await shared.services.delivery.heartbeat.leases.evictExpired(lease, workers))
    return recover(runtime);
  const live = new Set(workers.map(({ id }) => id));
  const orphans = rows.filter((row) => !live.has(workerOf(row)));
  const lost = rows.filter((row) => workerOf(row) === lease.id);
  if (orphans.length + lost.length > 0) {
    await givingWay(runtime.database, orphans, async (session, some) => {
      for (const { where } of batchesOf(some))
        await session.update('jobs', { ...where, deaths: null }, { deaths: 0 });
      await release(session, some);
    });
    await givingWay(runtime.database, lost, release);
    runtime.lookAgain();
  }
  // A process of another release may have started after this one, and gone again.
  if (settings.recurrence !== undefined && workers.length === 1)
    await declare(control, settings.name, settings.recurrence);
}
