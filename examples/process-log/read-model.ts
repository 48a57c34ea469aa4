import type { Subscription } from 'aftercommit';
import { sql } from 'drizzle-orm';
import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import type { Cases } from './import-log.js';

export const activityCounts = sqliteTable('activity_counts', {
  activity: text().primaryKey(),
  count: integer().notNull(),
});

/** Each increment commits with the projection's progress, so no crash loses or repeats one. */
export async function maintainReadModel(uow: Cases): Promise<Subscription> {
  await uow.db.run(
    'create table if not exists activity_counts (activity text primary key, count integer not null)',
  );
  const increment = uow.db
    .insert(activityCounts)
    .values({ activity: sql.placeholder('activity'), count: 1 })
    .onConflictDoUpdate({
      target: activityCounts.activity,
      set: { count: sql`${activityCounts.count} + 1` },
    })
    .prepare();
  return uow.projection(
    'activity-counts',
    ({ data }) => increment.run({ activity: data.activity }),
    // After a crash, the next run waits out the dead one's lease.
    { lease: 2000 },
  );
}
