import { setImmediate } from 'node:timers/promises';
import { InvalidArgumentError } from '../../domain/errors.js';
import { Notes } from '../delivery/notes.js';
import { checkFunction, checkOptionNames } from '../support/options.js';
import type { Session } from '../stores/port.js';
import { type EventRow, PROJECTION_BAR, SHAPES } from '../stores/records.js';
import { connect, type Store } from '../stores/store.js';
import { Database } from '../transaction/database/database.js';
import { assertNoOwnJobs, copyJobs } from './copy-jobs.js';
import { Log } from './log.js';
import { Pager } from './pager.js';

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
 * call continues an earlier one.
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
    const holds = await reader.select('holds', {});

    await target.ready();
    await assertUnused(target.backend.control);
    await assertNoOwnJobs(target.backend.control);
    const events = await copyEvents(source, target, options.onProgress);
    const idempotencyKeys = await copyTable('idempotencyKeys', reader, target);
    await copyTable('removals', reader, target);
    const jobs = await copyJobs(reader, target);
    await target.atomically(async (session) => {
      const names = { in: subscriptions.map(({ name }) => name) };
      await session.delete('subscriptions', { name: names });
      for (const subscription of [names, { startsWith: Notes.PREFIX }]) {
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

async function copyEvents(
  source: Database,
  target: Database,
  onProgress: CopyOptions['onProgress'],
): Promise<number> {
  const total = await new Log(source).end();
  let done = await new Log(target).end();
  const at = async ({ backend }: Database): Promise<EventRow | undefined> =>
    (await backend.control.select('events', { position: done }))[0];
  if (done > 0 && (await at(source))?.id !== (await at(target))?.id) {
    throw new InvalidArgumentError(
      'The target holds events that are not from this source. Copy into an empty database.',
    );
  }
  const pager = new Pager(source.backend.control);
  onProgress?.({ done, total });
  while (done < total) {
    const { rows, end } = await pager.read(done, total, {});
    await target.atomically(async (session) => session.insert('events', rows));
    done = end;
    onProgress?.({ done, total });
    // Embedded stores answer at once, which would keep the event loop from everything else.
    await setImmediate();
  }
  return total;
}

/** Copies a table in pages of the first column of its key, and gives the number of rows. */
async function copyTable(
  kind: 'idempotencyKeys' | 'removals',
  source: Session,
  target: Database,
): Promise<number> {
  const [orderBy] = SHAPES[kind].key as [never];
  for (let after: string | undefined, count = 0; ;) {
    const next = await source.select(
      kind,
      { [orderBy]: { gt: after } },
      { orderBy, limit: ROWS_PER_PAGE },
    );
    const values = next.map((row): string => row[orderBy]);
    const last = values.at(-1);
    if (last === undefined) return count;
    // Again by range, because the limit may have cut through rows that share the last value.
    const range = { [orderBy]: { gt: after, lte: last } };
    const rows = await source.select(kind, range);
    await target.atomically(async (session) => {
      await session.delete(kind, { [orderBy]: { in: values } });
      await session.insert(kind, rows);
    });
    count += rows.length;
    after = last;
    await setImmediate();
  }
}
