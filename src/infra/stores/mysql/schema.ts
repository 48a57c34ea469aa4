import {
  bigint,
  customType,
  index,
  int,
  longtext,
  type MySqlColumn,
  mysqlTable,
  primaryKey,
  uniqueIndex,
} from 'drizzle-orm/mysql-core';
import { exported } from './exported.js';

/** UTF-8 in a binary column: text collations ignore case, accents or trailing spaces. */
const exact = customType<{
  data: string;
  driverData: string | Buffer;
  config: { bytes: number };
  configRequired: true;
}>({
  dataType: ({ bytes }) => `varbinary(${bytes})`,
  fromDriver: String,
});

/**
 * MySQL forgets the names of primary keys. `drizzle-kit push` makes up this one, and would rebuild
 * a key that has another. It must fit 64 characters.
 */
function keyOf(table: string, ...columns: [MySqlColumn, ...MySqlColumn[]]) {
  return primaryKey({ name: [table, ...columns.map(({ name }) => name)].join('_'), columns });
}

export const aftercommitMigrations = exported(
  mysqlTable('aftercommit_migrations', {
    version: int('version').primaryKey(),
  }),
);

export const aftercommitEvents = exported(
  mysqlTable(
    'aftercommit_events',
    {
      /** The order of insertion, which commits can overtake. */
      sequence: bigint('sequence', { mode: 'number' })
        .autoincrement()
        .notNull()
        .unique('aftercommit_events_sequence'),
      /** The place in the log; null until a reader gives it one. */
      position: bigint('position', { mode: 'number' }),
      id: exact('id', { bytes: 36 }).notNull(),
      aggregateType: exact('aggregate_type', { bytes: 384 }).notNull(),
      aggregateId: exact('aggregate_id', { bytes: 1536 }).notNull(),
      version: bigint('version', { mode: 'number' }).notNull(),
      type: exact('type', { bytes: 384 }).notNull(),
      schemaVersion: int('schema_version').notNull(),
      data: longtext('data').notNull(),
      metadata: longtext('metadata').notNull(),
      recordedAt: bigint('recorded_at', { mode: 'number' }).notNull(),
      partition: int('partition').notNull(),
    },
    (table) => [
      keyOf('aftercommit_events', table.aggregateType, table.aggregateId, table.version),
      uniqueIndex('aftercommit_events_position').on(table.position),
      index('aftercommit_events_unplaced').on(table.position, table.sequence),
    ],
  ),
);

export const aftercommitSnapshots = exported(
  mysqlTable(
    'aftercommit_snapshots',
    {
      aggregateType: exact('aggregate_type', { bytes: 384 }).notNull(),
      aggregateId: exact('aggregate_id', { bytes: 1536 }).notNull(),
      version: bigint('version', { mode: 'number' }).notNull(),
      stateVersion: int('state_version').notNull(),
      state: longtext('state').notNull(),
      checksum: exact('checksum', { bytes: 384 }).notNull(),
    },
    (table) => [keyOf('aftercommit_snapshots', table.aggregateType, table.aggregateId)],
  ),
);

export const aftercommitRemovals = exported(
  mysqlTable(
    'aftercommit_removals',
    {
      // In the order of the key, or drizzle-kit's push would rebuild it every time.
      aggregateId: exact('aggregate_id', { bytes: 1536 }).notNull(),
      aggregateType: exact('aggregate_type', { bytes: 384 }).notNull(),
      version: bigint('version', { mode: 'number' }).notNull(),
    },
    (table) => [
      keyOf('aftercommit_removals', table.aggregateId, table.aggregateType, table.version),
    ],
  ),
);

export const aftercommitIdempotencyKeys = exported(
  mysqlTable('aftercommit_idempotency_keys', {
    key: exact('key', { bytes: 1536 }).primaryKey(),
    result: longtext('result').notNull(),
    createdAt: bigint('created_at', { mode: 'number' }).notNull(),
  }),
);

export const aftercommitSubscriptions = exported(
  mysqlTable('aftercommit_subscriptions', {
    name: exact('name', { bytes: 384 }).primaryKey(),
    types: longtext('types'),
    createdAt: bigint('created_at', { mode: 'number' }).notNull(),
  }),
);

export const aftercommitSubscriptionPartitions = exported(
  mysqlTable(
    'aftercommit_subscription_partitions',
    {
      name: exact('name', { bytes: 384 }).notNull(),
      partition: int('partition').notNull(),
      position: bigint('position', { mode: 'number' }).notNull(),
      owner: exact('owner', { bytes: 384 }),
    },
    (table) => [keyOf('aftercommit_subscription_partitions', table.name, table.partition)],
  ),
);

export const aftercommitSubscriptionWorkers = exported(
  mysqlTable(
    'aftercommit_subscription_workers',
    {
      name: exact('name', { bytes: 384 }).notNull(),
      id: exact('id', { bytes: 384 }).notNull(),
      role: exact('role', { bytes: 384 }).notNull(),
      expiresAt: bigint('expires_at', { mode: 'number' }).notNull(),
    },
    (table) => [keyOf('aftercommit_subscription_workers', table.name, table.id)],
  ),
);

export const aftercommitSubscriptionHolds = exported(
  mysqlTable(
    'aftercommit_subscription_holds',
    {
      name: exact('name', { bytes: 384 }).notNull(),
      aggregateType: exact('aggregate_type', { bytes: 384 }).notNull(),
      aggregateId: exact('aggregate_id', { bytes: 1536 }).notNull(),
      partition: int('partition').notNull(),
      version: bigint('version', { mode: 'number' }).notNull(),
      position: bigint('position', { mode: 'number' }).notNull(),
      eventId: exact('event_id', { bytes: 36 }).notNull(),
      eventType: exact('event_type', { bytes: 384 }).notNull(),
      attempts: int('attempts').notNull(),
      retryAt: bigint('retry_at', { mode: 'number' }),
      error: longtext('error'),
    },
    (table) => [
      keyOf('aftercommit_subscription_holds', table.name, table.aggregateType, table.aggregateId),
    ],
  ),
);

export const aftercommitAdditions = exported(
  mysqlTable('aftercommit_additions', {
    version: int('version').primaryKey(),
  }),
);

export const aftercommitJobs = exported(
  mysqlTable(
    'aftercommit_jobs',
    {
      key: exact('key', { bytes: 1536 }).notNull(),
      name: exact('name', { bytes: 384 }).notNull(),
      id: exact('id', { bytes: 36 }).notNull(),
      data: longtext('data').notNull(),
      metadata: longtext('metadata').notNull(),
      dueAt: bigint('due_at', { mode: 'number' }).notNull(),
      runAt: bigint('run_at', { mode: 'number' }),
      attempts: int('attempts').notNull(),
      error: longtext('error'),
      owner: exact('owner', { bytes: 384 }),
      cancelled: int('cancelled').notNull(),
      deaths: int('deaths'),
      copiedAt: bigint('copied_at', { mode: 'number' }),
    },
    (table) => [
      keyOf('aftercommit_jobs', table.key, table.name),
      index('aftercommit_jobs_waiting').on(table.name, table.owner, table.runAt, table.id),
    ],
  ),
);

export const aftercommitRedactions = exported(
  mysqlTable(
    'aftercommit_redactions',
    {
      aggregateId: exact('aggregate_id', { bytes: 1536 }).notNull(),
      aggregateType: exact('aggregate_type', { bytes: 384 }).notNull(),
      revision: exact('revision', { bytes: 36 }).notNull(),
    },
    (table) => [keyOf('aftercommit_redactions', table.aggregateId, table.aggregateType)],
  ),
);
