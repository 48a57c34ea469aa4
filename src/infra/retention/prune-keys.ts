import { setImmediate, setTimeout } from 'node:timers/promises';
import { InvalidArgumentError } from '../../domain/errors.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import { runUnit } from '../transaction/run/propagation.js';

const KEYS_PER_BATCH = 500;

/** `uow.pruneIdempotencyKeys`. Outside a unit, each batch commits by itself, so that writers go on. */
export async function pruneIdempotencyKeys(
  manager: TransactionManager,
  before: Date,
): Promise<number> {
  const time = (before as Partial<Date> | undefined)?.getTime?.();
  if (time === undefined || Number.isNaN(time))
    throw new InvalidArgumentError('pruneIdempotencyKeys() takes a valid Date.');
  if (manager.peek()?.scope) return inBatches(manager, time);

  const { singleWriter } = manager.database.backend;
  // The one write lock is left to the others for as long as this has had it.
  const rest = (took: number) => (singleWriter && took > 0 ? setTimeout(took) : setImmediate());
  // As a unit without a transaction, so that closing lets it finish.
  return runUnit(manager, () => inBatches(manager, time, rest), { propagation: 'supports' });
}

/** Walks the table by its key, which has the only index, so that no statement takes long. */
async function inBatches(
  manager: TransactionManager,
  time: number,
  rest?: (took: number) => Promise<void>,
): Promise<number> {
  const page = { orderBy: 'key', limit: KEYS_PER_BATCH, clip: 0 } as const;
  let pruned = 0;
  for (let after: string | undefined; ;) {
    const where = after === undefined ? {} : { key: { gt: after } };
    const rows = await manager.statement(false, (session) =>
      session.select('idempotencyKeys', where, page),
    );
    const keys = rows.filter(({ createdAt }) => createdAt < time).map(({ key }) => key);
    const startedAt = performance.now();
    if (keys.length > 0) {
      // One of them may have been pruned and stored anew since it was read.
      const old = { key: { in: keys }, createdAt: { lte: time - 1 } };
      pruned += await manager.statement(true, (session) => session.delete('idempotencyKeys', old));
    }
    if (rows.length < KEYS_PER_BATCH) return pruned;
    after = rows.at(-1)?.key;
    await rest?.(keys.length > 0 ? performance.now() - startedAt : 0);
  }
}
