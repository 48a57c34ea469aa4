import { rollBackAndThrow } from '../stores/ending.js';
import { LockTimeoutError } from '../support/errors.js';
import type { Session } from '../stores/port.js';
import type { Runtime } from './runtime.js';

/** Takes those of the partitions that `owner` still has. Gives them, with some that it may have missed. */
export async function claim(
  runtime: Runtime,
  me: string,
  owner: string | null,
  ids: readonly number[],
): Promise<readonly number[]> {
  const { backend } = runtime.log.database;
  const where = { subscription: runtime.settings.name, partition: { in: ids }, owner };
  const take = async (session: Session) =>
    (await session.update('partitions', where, { owner: me })) > 0 ? ids : [];
  if (owner === null || backend.singleWriter) return take(runtime.control);

  // An owner that froze just before a COMMIT still locks that partition's row. Waiting for it would
  // hold up all the others, so this transaction is of the kind that does not wait.
  const tx = await backend.begin({ shared: true, housekeeping: true, control: true });
  let taken: readonly number[];
  try {
    taken = await take(tx.session);
  } catch (error) {
    if (!(error instanceof LockTimeoutError)) return rollBackAndThrow(tx, error);
    await tx.rollback();
    if (ids.length === 1) return [];
    const half = ids.length >> 1;
    const first = await claim(runtime, me, owner, ids.slice(0, half));
    return [...first, ...(await claim(runtime, me, owner, ids.slice(half)))];
  }
  await tx.commit();
  return taken;
}
