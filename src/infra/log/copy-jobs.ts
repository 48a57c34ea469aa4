import { setImmediate } from 'node:timers/promises';
import { InvalidArgumentError } from '../../domain/errors.js';
import type { Session } from '../stores/port.js';
import { unlessMissing } from '../stores/unless-missing.js';
import type { Database } from '../transaction/database/database.js';

const KEYS_PER_PAGE = 100;

export async function assertNoOwnJobs(target: Session): Promise<void> {
  if (!(await unlessMissing(() => target.count('jobs', { copiedAt: null })))) return;
  throw new InvalidArgumentError(
    'The target holds jobs that are not from this source. Copy into an empty database.',
  );
}

/** Makes the target's jobs those of the source, with none running. Gives their number. */
export async function copyJobs(source: Session, target: Database): Promise<number> {
  const first = { orderBy: 'copiedAt', descending: true, limit: 1, clip: 0 } as const;
  const [earlier] =
    (await unlessMissing(() => target.backend.control.select('jobs', {}, first))) ?? [];
  const copiedAt = Math.max(Date.now(), (earlier?.copiedAt ?? 0) + 1);
  const page = { orderBy: 'key', limit: KEYS_PER_PAGE, clip: 0 } as const;
  let count = 0;
  for (let after: string | undefined; ;) {
    const next = await unlessMissing(() => source.select('jobs', { key: { gt: after } }, page));
    if (!next?.length) break;
    // Again by key, because the limit may have cut through the names that share the last one.
    const where = { key: { in: next.map(({ key }) => key) } };
    const rows = (await source.select('jobs', where))
      .filter(({ runAt, error }) => runAt !== null || error !== null)
      .map((row) => ({ ...row, owner: null, copiedAt }));
    await target.atomically(async (session) => {
      await session.delete('jobs', where);
      await session.insert('jobs', rows);
    });
    count += rows.length;
    after = next.at(-1)?.key;
    await setImmediate();
  }
  // What is left of an earlier copy has finished since, or was cancelled.
  if (earlier) await target.backend.control.delete('jobs', { copiedAt: { lte: copiedAt - 1 } });
  return count;
}
