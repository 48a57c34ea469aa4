import { setImmediate } from 'node:timers/promises';
import { InvalidArgumentError } from '../../domain/errors.js';
import { Notes } from '../delivery/notes.js';
import { checkFunction, checkOptionNames } from '../support/options.js';
import type { Session } from '../stores/port.js';
import { type Records, PROJECTION_BAR, SHAPES, type Where } from '../stores/records.js';
import { connect, type Store } from '../stores/store.js';
import { unlessMissing } from '../stores/unless-missing.js';
import { Database } from '../transaction/database/database.js';
import { copyEvents } from './copy-events.js';
import { assertNoOwnJobs, copyJobs } from './copy-jobs.js';
import { copyRedactions } from './copy-redactions.js';
import { PRUNED } from './pruned.js';

const ROWS_PER_PAGE = 500;

export interface CopyOptions {
  readonly onProgress?: (progress: { readonly done: number; readonly total: number }) => void;
}

/** How much the source had, all of which is now in the target. */
export interface CopyResult {
  readonly events: number;
  readonly subscriptions: number;
  readonly idempotencyKeys: number;
  /** Left out if there are none. */
  readonly jobs?: number;
}

/**
 * Copies the log with its ids, versions and positions, the subscriptions' progress, the jobs, the
 * idempotency keys and the versions of removed aggregates. Nothing may be using the target. A later
 * call continues an earlier one, and repeats the redactions since.
 */
export async function copyLog(
  from: Store,
  to: Store,
  options: CopyOptions = {},
): Promise<CopyResult> {
  checkOptionNames('copyLog()', options, ['onProgress']);
  if (options.onProgress !== undefined) checkFunction('`onProgress`', options.onProgress);
  const [source, target] = [from, to].map((store) => new Database(connect(store))) as [
    Database,
    Database,
  ];
  try {
    await source.ready();
    const reader = source.backend.control;
    // Progress before events, so that it never points past them if the source is still in use.
    const subscriptions = await reader.select('subscriptions', {});
    const partitions = (await reader.select('partitions', {})).map((row) => ({
      ...row,
      owner: row.owner === PROJECTION_BAR ? row.owner : null,
    }));
    const bars = await reader.select('workers', { id: PROJECTION_BAR });
    const holds = await reader.select('holds', { subscription: { notIn: [PRUNED] } });

    await target.ready();
    await assertUnused(target.backend.control);
    await assertNoOwnJobs(target.backend.control);
    const events = await copyEvents(source, target, options.onProgress);
    const idempotencyKeys = await copyKeys(reader, target);
    for await (const rows of pagesOf(reader, 'removals'))
      await target.backend.control.insert('removals', rows, 'unlessTaken');
    for await (const rows of pagesOf(reader, 'redactions'))
      await copyRedactions(reader, target, rows);
    const jobs = await copyJobs(reader, target);
    await target.atomically(async (session) => {
      const names = { in: subscriptions.map(({ name }) => name) };
      await session.delete('subscriptions', { name: names });
      for (const subscription of [names, { startsWith: Notes.PREFIX, notIn: [PRUNED] }]) {
        await session.delete('partitions', { subscription });
        await session.delete('holds', { subscription });
      }
      await session.delete('workers', { subscription: names });
      await session.insert('workers', bars);
      await session.insert('subscriptions', subscriptions);
      await session.insert('partitions', partitions);
      await session.insert('holds', holds);
    });
    return {
      events,
      subscriptions: subscriptions.length,
      idempotencyKeys,
      ...(jobs > 0 && { jobs }),
    };
  } finally {
    await Promise.all([source.close(), target.close()]);
  }
}

async function assertUnused(session: Session): Promise<void> {
  const live = { id: { notIn: [PROJECTION_BAR] }, expiresAt: { gt: await session.now() } };
  if ((await session.count('workers', live)) === 0) return;
  throw new InvalidArgumentError(
    'A subscription or a job handler is running on the target. Stop it before you copy.',
  );
}

/** Reads a table in pages of the first column of its key. */
async function* pagesOf<Kind extends 'idempotencyKeys' | 'removals' | 'redactions'>(
  source: Session,
  kind: Kind,
): AsyncGenerator<Records[Kind][]> {
  const [orderBy] = SHAPES[kind].key as [never];
  for (let after: string | undefined; ;) {
    const page = { orderBy, limit: ROWS_PER_PAGE };
    const upTo = (lte?: string) => ({ [orderBy]: { gt: after, lte } }) as Where<Records[Kind]>;
    const next = await unlessMissing(() => source.select(kind, upTo(), page));
    const last = next?.at(-1)?.[orderBy] as string | undefined;
    if (last === undefined) return;
    // Again by range, because the limit may have cut through rows that share the last value.
    yield await source.select(kind, upTo(last));
    after = last;
    await setImmediate();
  }
}

/** Gives their number. */
async function copyKeys(source: Session, target: Database): Promise<number> {
  let count = 0;
  for await (const rows of pagesOf(source, 'idempotencyKeys')) {
    await target.atomically(async (session) => {
      await session.delete('idempotencyKeys', { key: { in: rows.map(({ key }) => key) } });
      await session.insert('idempotencyKeys', rows);
    });
    count += rows.length;
  }
  return count;
}
