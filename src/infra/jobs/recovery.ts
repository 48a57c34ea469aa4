import type { JobRow, WorkerRow } from '../stores/records.js';
import { type Runtime, workerOf } from './runtime.js';
import { putBack } from './writes.js';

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
 * of this process may be on its way. False if some have to be freed later, since their rows are locked.
 */
export async function recover(runtime: Runtime): Promise<boolean> {
  const { control, lease, shared } = runtime;
  const { rows, workers } = await claimedElsewhere(runtime);
  if (await shared.services.delivery.heartbeat.leases.evictExpired(lease, workers))
    return recover(runtime);
  const live = new Set(workers.map(({ id }) => id));
  const orphans = rows.filter((row) => !live.has(workerOf(row)));
  const lost = rows.filter((row) => workerOf(row) === lease.id);
  const unsuspected = orphans.filter(({ deaths }) => deaths === null);
  const others = [...orphans.filter(({ deaths }) => deaths !== null), ...lost];
  const locked = [
    ...(await putBack(control, unsuspected, { deaths: 0 })),
    ...(await putBack(control, others)),
  ];
  if (orphans.length + lost.length > locked.length) runtime.lookAgain();
  return locked.length === 0;
}
