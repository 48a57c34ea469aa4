import { createUnitOfWork, type UnitOfWork } from 'aftercommit';
import { aftercommitEvents as events, sqlite, type SqliteDatabase } from 'aftercommit/sqlite';
import Database from 'better-sqlite3';
import { and, eq, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/better-sqlite3';
import { Case, type CaseEvent } from './case.js';
import { InputError, quote } from './input-error.js';
import type { Log, Row } from './read-log.js';
import { maintainReadModel } from './read-model.js';

export type Cases = UnitOfWork<CaseEvent, SqliteDatabase>;

const CASES_AT_A_TIME = 16;

export function openCases(file: string): Cases {
  return createUnitOfWork({ store: sqlite(file), aggregates: [Case] });
}

/** What the in-process handler saw. It hears only of the rows that this run stored. */
export interface Handled {
  readonly activities: Map<string, number>;
  /** The events whose data another connection could read by then. */
  visible: number;
}

/** Stores the rows that the database lacks, one unit each, and waits for the read model. */
export async function importLog(log: Log, file: string, onRow: () => void): Promise<Handled> {
  await using uow = openCases(file);
  await assertContinues(uow, log);
  const readModel = await maintainReadModel(uow);

  using witness = secondConnection(file);
  const handled: Handled = { activities: new Map(), visible: 0 };
  uow.on('ActivityCompleted', ({ aggregateId, version, data: { activity } }) => {
    handled.activities.set(activity, (handled.activities.get(activity) ?? 0) + 1);
    if (witness.activityOf(aggregateId, version) === activity) handled.visible += 1;
  });

  const cases = uow.repository(Case);
  const store = uow.wrap(
    async (id: string, index: number, row: Row) => {
      const found = (await cases.find(id)) ?? new Case(id);
      // The version counts the stored rows, so a rerun or a resumed run doubles nothing.
      if (found.version > index) return;
      found.complete(row);
      cases.add(found);
    },
    { retry: 3 },
  );

  // The workers draw from one iterator, so each case goes to one of them.
  const waiting = log.entries();
  async function work(): Promise<void> {
    for (const [id, rows] of waiting) {
      for (const [index, row] of rows.entries()) {
        await store(id, index, row);
        onRow();
      }
    }
  }
  const workers = Array.from({ length: CASES_AT_A_TIME }, work);
  // If one fails, the others' handlers still need the second connection.
  await Promise.allSettled(workers);
  await Promise.all(workers);
  await readModel.caughtUp();
  return handled;
}

/** A file may add to the stored cases. One that contradicts them is refused whole. */
async function assertContinues(uow: Cases, log: Log): Promise<void> {
  await uow.ready();
  const cases = uow.repository(Case);
  for (const [id, rows] of log) {
    const steps = (await cases.find(id))?.state ?? [];
    for (const [index, { activity, at }] of steps.entries()) {
      const row = rows[index];
      if (!row || (row.activity === activity && row.at.getTime() === at.getTime())) continue;
      throw new InputError(
        `Line ${row.line}: ${quote(row.activity)} at ${row.at.toISOString()} is step ${index + 1} ` +
          `of ${quote(id)}, but the database has ${quote(activity)} at ${at.toISOString()}. ` +
          'Give each case from its first row, or use another --database.',
      );
    }
  }
}

/** Reads the library's table as any other program would. */
function secondConnection(file: string) {
  const connection = new Database(file, { readonly: true });
  const query = drizzle(connection)
    .select({ activity: sql<string>`${events.data} ->> 'activity'` })
    .from(events)
    .where(
      and(
        eq(events.aggregateType, Case.type),
        eq(events.aggregateId, sql.placeholder('id')),
        eq(events.version, sql.placeholder('version')),
      ),
    )
    .prepare();
  return {
    activityOf: (id: string, version: number) => query.get({ id, version })?.activity,
    [Symbol.dispose]: () => void connection.close(),
  };
}
