import { Notes, unlessTaken } from '../../delivery/notes.js';
import { barOf, projectionKey, writeProjectionNote } from '../../log/projection-rows.js';
import { lockPruning } from '../../log/pruned.js';
import type { Session } from '../../stores/port.js';
import type { PartitionRow, SubscriptionRow } from '../../stores/records.js';
import type { Runtime } from '../runtime.js';

/**
 * Gives a new projection all its rows in one transaction, so that no process takes it for a
 * subscription. A name that is a subscription's is left as it is.
 */
export async function registerProjection(
  runtime: Runtime,
  row: SubscriptionRow,
  partitions: readonly PartitionRow[],
  version: number,
): Promise<void> {
  const { control, log, wantedFilter: base } = runtime;
  const { name } = row;
  const [existing] = await control.select('subscriptions', { name });
  if (existing) {
    // The `copyLog` of release 1 leaves the bar behind.
    const { subscription, id } = barOf(name).worker;
    if ((await control.count('workers', { subscription, id })) > 0) return;
    if ((await control.count('holds', projectionKey(new Notes(existing)))) > 0)
      await unlessTaken(() => runtime.atomically((session) => putBar(session, name)));
    return;
  }
  const total = await log.end();
  await unlessTaken(async () => {
    await runtime.atomically(async (session) => {
      await session.insert('subscriptions', [row]);
      await lockPruning(session);
      await session.delete('partitions', { subscription: name });
      await session.insert('partitions', partitions);
      const note = writeProjectionNote(new Notes(row), { version, total, base });
      await session.insert('holds', [note]);
      await putBar(session, name);
    });
    // Again, since the first pruning of all may have made the lock just now.
    await lockPruning(control);
    await runtime.tellIfPruned(base);
  });
}

async function putBar(session: Session, subscription: string): Promise<void> {
  const { worker, partition } = barOf(subscription);
  await session.delete('workers', { subscription, id: worker.id });
  await session.insert('workers', [worker]);
  await session.delete('partitions', { subscription, partition: partition.partition });
  await session.insert('partitions', [partition]);
}
