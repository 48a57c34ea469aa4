import {
  index,
  integer,
  primaryKey,
  sqliteTable,
  text,
  uniqueIndex,
} from 'drizzle-orm/sqlite-core';
import { exported } from './exported.js';

export const aftercommitMigrations = exported(
  sqliteTable('aftercommit_migrations', {
    version: integer('version').primaryKey(),
  }),
);

export const aftercommitEvents = exported(
  sqliteTable(
    'aftercommit_events',
    {
      position: integer('position').primaryKey(),
      id: text('id').notNull(),
      aggregateType: text('aggregate_type').notNull(),
      aggregateId: text('aggregate_id').notNull(),
      version: integer('version').notNull(),
      type: text('type').notNull(),
      schemaVersion: integer('schema_version').notNull(),
      data: text('data').notNull(),
      metadata: text('metadata').notNull(),
      recordedAt: integer('recorded_at').notNull(),
      partition: integer('partition').notNull(),
    },
    (table) => [
      uniqueIndex('aftercommit_events_stream').on(
        table.aggregateType,
        table.aggregateId,
        table.version,
      ),
    ],
  ),
);

export const aftercommitSnapshots = exported(
  sqliteTable(
    'aftercommit_snapshots',
    {
      aggregateType: text('aggregate_type').notNull(),
      aggregateId: text('aggregate_id').notNull(),
      version: integer('version').notNull(),
      stateVersion: integer('state_version').notNull(),
      state: text('state').notNull(),
      checksum: text('checksum').notNull(),
    },
    (table) => [
      primaryKey({
        name: 'aftercommit_snapshots_pk',
        columns: [table.aggregateType, table.aggregateId],
      }),
    ],
  ),
);

export const aftercommitRemovals = exported(
  sqliteTable(
    'aftercommit_removals',
    {
      // In the order of the key, or drizzle-kit's push would rebuild it every time.
      aggregateId: text('aggregate_id').notNull(),
      aggregateType: text('aggregate_type').notNull(),
      version: integer('version').notNull(),
    },
    (table) => [
      primaryKey({
        name: 'aftercommit_removals_pk',
        columns: [table.aggregateId, table.aggregateType, table.version],
      }),
    ],
  ),
);

export const aftercommitIdempotencyKeys = exported(
  sqliteTable('aftercommit_idempotency_keys', {
    key: text('key').primaryKey(),
    result: text('result').notNull(),
    createdAt: integer('created_at').notNull(),
  }),
);

export const aftercommitSubscriptions = exported(
  sqliteTable('aftercommit_subscriptions', {
    name: text('name').primaryKey(),
    types: text('types'),
    createdAt: integer('created_at').notNull(),
  }),
);

export const aftercommitSubscriptionPartitions = exported(
  sqliteTable(
    'aftercommit_subscription_partitions',
    {
      name: text('name').notNull(),
      partition: integer('partition').notNull(),
      position: integer('position').notNull(),
      owner: text('owner'),
    },
    (table) => [
      primaryKey({
        name: 'aftercommit_subscription_partitions_pk',
        columns: [table.name, table.partition],
      }),
    ],
  ),
);

export const aftercommitSubscriptionWorkers = exported(
  sqliteTable(
    'aftercommit_subscription_workers',
    {
      name: text('name').notNull(),
      id: text('id').notNull(),
      role: text('role').notNull(),
      expiresAt: integer('expires_at').notNull(),
    },
    (table) => [
      primaryKey({
        name: 'aftercommit_subscription_workers_pk',
        columns: [table.name, table.id],
      }),
    ],
  ),
);

export const aftercommitSubscriptionHolds = exported(
  sqliteTable(
    'aftercommit_subscription_holds',
    {
      name: text('name').notNull(),
      aggregateType: text('aggregate_type').notNull(),
      aggregateId: text('aggregate_id').notNull(),
      partition: integer('partition').notNull(),
      version: integer('version').notNull(),
      position: integer('position').notNull(),
      eventId: text('event_id').notNull(),
      eventType: text('event_type').notNull(),
      attempts: integer('attempts').notNull(),
      retryAt: integer('retry_at'),
      error: text('error'),
    },
    (table) => [
      primaryKey({
        name: 'aftercommit_subscription_holds_pk',
        columns: [table.name, table.aggregateType, table.aggregateId],
      }),
    ],
  ),
);

export const aftercommitAdditions = exported(
  sqliteTable('aftercommit_additions', {
    version: integer('version').primaryKey(),
  }),
);

export const aftercommitJobs = exported(
  sqliteTable(
    'aftercommit_jobs',
    {
      key: text('key').notNull(),
      name: text('name').notNull(),
      id: text('id').notNull(),
      data: text('data').notNull(),
      metadata: text('metadata').notNull(),
      dueAt: integer('due_at').notNull(),
      runAt: integer('run_at'),
      attempts: integer('attempts').notNull(),
      error: text('error'),
      owner: text('owner'),
      cancelled: integer('cancelled').notNull(),
      deaths: integer('deaths'),
      copiedAt: integer('copied_at'),
    },
    (table) => [
      primaryKey({ name: 'aftercommit_jobs_pk', columns: [table.key, table.name] }),
      // Not partial, or drizzle-kit's push would rebuild it every time.
      index('aftercommit_jobs_waiting').on(table.name, table.owner, table.runAt, table.id),
    ],
  ),
);

export const aftercommitRedactions = exported(
  sqliteTable(
    'aftercommit_redactions',
    {
      aggregateId: text('aggregate_id').notNull(),
      aggregateType: text('aggregate_type').notNull(),
      revision: text('revision').notNull(),
    },
    (table) => [
      primaryKey({
        name: 'aftercommit_redactions_pk',
        columns: [table.aggregateId, table.aggregateType],
      }),
    ],
  ),
);
