import { ignore } from '../support/async.js';
import { ClosedError } from '../support/errors.js';
import { runUnit } from '../transaction/run/propagation.js';
import type { Runtime } from './runtime.js';
import type { ReplayOptions } from './types.js';
import type { Worker } from './worker.js';

/**
 * Stops every process, then runs `reset` and goes back to the beginning, in one transaction.
 * @param until Waits for a check to pass.
 */
export async function rewind(
  { runtime, filters, standing }: Worker,
  reset: ReplayOptions['reset'],
  until: (check: () => Promise<boolean>) => Promise<void>,
): Promise<void> {
  const { manager, lease, settings, shared } = runtime;
  const subscription = settings.name;
  const setMode = async (mode: 'replaying' | 'running'): Promise<void> => {
    standing.setMode(mode);
    runtime.chores.wake();
    await shared.heartbeat.leases.renew();
  };
  await until(() => Promise.resolve(lease.id !== undefined && !standing.isOutdated));
  try {
    await setMode('replaying');
    const { id = '' } = lease;
    await until(() => vacate(runtime));
    const history = await filters.refresh();
    const body = async (): Promise<void> => {
      await reset?.();
      await manager.statement(true, async (session) => {
        // Only while this row has stood have the others been keeping still.
        const role = 'replaying';
        if ((await session.update('workers', { subscription, id, role }, { role })) === 0)
          throw lost();
        if (runtime.stopped) throw lost();
        await session.update('partitions', { subscription }, { position: 0, owner: null });
        await session.delete('holds', { subscription });
        await filters.rewind(session, history);
      });
    };
    await runUnit(manager, body, { propagation: 'requiresNew', name: subscription });
  } finally {
    // If this fails, the next renewal stores the role.
    await setMode('running').catch(ignore);
  }
}

/** Whether the live processes have let go. If so, makes sure that no evicted one can still commit. */
async function vacate({ control, settings }: Runtime): Promise<boolean> {
  const subscription = settings.name;
  const partitions = await control.select('partitions', { subscription });
  const owners = [...new Set(partitions.flatMap(({ owner }) => owner ?? []))];
  if (owners.length === 0) return true;
  if ((await control.count('workers', { subscription, id: { in: owners } })) > 0) return false;
  await control.update('partitions', { subscription, owner: { in: owners } }, { owner: null });
  return true;
}

function lost(): ClosedError {
  return new ClosedError(
    'This process stopped or lost its lease during the reset, so nothing was changed. Replay again.',
  );
}
