import { sql } from 'drizzle-orm';
import {
  bigint,
  index,
  integer,
  json,
  pgTable,
  primaryKey,
  text,
  uniqueIndex,
  uuid,
} from 'drizzle-orm/pg-core';
import { exported } from './exported.js';

export const aftercommitMigrations = exported(
  pgTable('aftercommit_migrations', {
    version: integer('version').primaryKey(),
  }),
);

export const aftercommitEvents = exported(
  pgTable(
    'aftercommit_events',
    {
      /** The order of insertion, which commits can overtake. */
      sequence: bigint('sequence', { mode: 'number' }).generatedAlwaysAsIdentity(),
      /** The place in the log; null until a reader gives it one. */
      position: bigint('position', { mode: 'number' }),
      id: uuid('id').notNull(),
      aggregateType: text('aggregate_type').notNull(),
      aggregateId: text('aggregate_id').notNull(),
      version: bigint('version', { mode: 'number' }).notNull(),
      type: text('type').notNull(),
      schemaVersion: integer('schema_version').notNull(),
      // `json`, not `jsonb`, which would reorder keys.
      data: json('data').notNull(),
      metadata: json('metadata').notNull(),
      recordedAt: bigint('recorded_at', { mode: 'number' }).notNull(),
      partition: integer('partition').notNull(),
    },
    (table) => [
      primaryKey({
        name: 'aftercommit_events_pk',
        columns: [table.aggregateType, table.aggregateId, table.version],
      }),
      uniqueIndex('aftercommit_events_position')
        .on(table.position)
        .where(sql`"position" is not null`),
      index('aftercommit_events_unplaced')
        .on(table.sequence)
        .where(sql`"position" is null`),
    ],
  ),
);

export const aftercommitSnapshots = exported(
  pgTable(
    'aftercommit_snapshots',
    {
      aggregateType: text('aggregate_type').notNull(),
      aggregateId: text('aggregate_id').notNull(),
      version: bigint('version', { mode: 'number' }).notNull(),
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
  pgTable(
    'aftercommit_removals',
    {
      // In the order of the key, or drizzle-kit's push would rebuild it every time.
      aggregateId: text('aggregate_id').notNull(),
      aggregateType: text('aggregate_type').notNull(),
      version: bigint('version', { mode: 'number' }).notNull(),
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
  pgTable('aftercommit_idempotency_keys', {
    key: text('key').primaryKey(),
    result: text('result').notNull(),
    createdAt: bigint('created_at', { mode: 'number' }).notNull(),
  }),
);

export const aftercommitSubscriptions = exported(
  pgTable('aftercommit_subscriptions', {
    name: text('name').primaryKey(),
    types: text('types'),
    createdAt: bigint('created_at', { mode: 'number' }).notNull(),
  }),
);

export const aftercommitSubscriptionPartitions = exported(
  pgTable(
    'aftercommit_subscription_partitions',
    {
      name: text('name').notNull(),
      partition: integer('partition').notNull(),
      position: bigint('position', { mode: 'number' }).notNull(),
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
  pgTable(
    'aftercommit_subscription_workers',
    {
      name: text('name').notNull(),
      id: text('id').notNull(),
      role: text('role').notNull(),
      expiresAt: bigint('expires_at', { mode: 'number' }).notNull(),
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
  pgTable(
    'aftercommit_subscription_holds',
    {
      name: text('name').notNull(),
      aggregateType: text('aggregate_type').notNull(),
      aggregateId: text('aggregate_id').notNull(),
      partition: integer('partition').notNull(),
      version: bigint('version', { mode: 'number' }).notNull(),
      position: bigint('position', { mode: 'number' }).notNull(),
      eventId: text('event_id').notNull(),
      eventType: text('event_type').notNull(),
      attempts: integer('attempts').notNull(),
      retryAt: bigint('retry_at', { mode: 'number' }),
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
  pgTable('aftercommit_additions', {
    version: integer('version').primaryKey(),
  }),
);

export const aftercommitJobs = exported(
  pgTable(
    'aftercommit_jobs',
    {
      key: text('key').notNull(),
      name: text('name').notNull(),
      id: uuid('id').notNull(),
      data: json('data').notNull(),
      metadata: json('metadata').notNull(),
      dueAt: bigint('due_at', { mode: 'number' }).notNull(),
      runAt: bigint('run_at', { mode: 'number' }),
      attempts: integer('attempts').notNull(),
      error: text('error'),
      owner: text('owner'),
      cancelled: integer('cancelled').notNull(),
      deaths: integer('deaths'),
      copiedAt: bigint('copied_at', { mode: 'number' }),
    },
    (table) => [
      primaryKey({ name: 'aftercommit_jobs_pk', columns: [table.key, table.name] }),
      index('aftercommit_jobs_waiting')
        .on(table.name, table.runAt, table.id)
        .where(sql`"owner" is null`),
      index('aftercommit_jobs_taken')
        .on(table.name, table.owner)
        .where(sql`"owner" is not null`),
    ],
  ),
);

export const aftercommitRedactions = exported(
  pgTable(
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
