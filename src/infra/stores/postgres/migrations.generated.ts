// Written by `npm run migrations` from drizzle/postgres. Do not edit.
import type { Migrations } from '../sql/migrations.js';

export const MIGRATIONS: Migrations = [
  [
    "CREATE TABLE IF NOT EXISTS \"aftercommit_events\" (\n\t\"sequence\" bigint GENERATED ALWAYS AS IDENTITY (sequence name \"aftercommit_events_sequence_seq\" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),\n\t\"position\" bigint,\n\t\"id\" uuid NOT NULL,\n\t\"aggregate_type\" text NOT NULL,\n\t\"aggregate_id\" text NOT NULL,\n\t\"version\" bigint NOT NULL,\n\t\"type\" text NOT NULL,\n\t\"schema_version\" integer NOT NULL,\n\t\"data\" json NOT NULL,\n\t\"metadata\" json NOT NULL,\n\t\"recorded_at\" bigint NOT NULL,\n\t\"partition\" integer NOT NULL,\n\tCONSTRAINT \"aftercommit_events_pk\" PRIMARY KEY(\"aggregate_type\",\"aggregate_id\",\"version\")\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_idempotency_keys\" (\n\t\"key\" text PRIMARY KEY NOT NULL,\n\t\"result\" text NOT NULL,\n\t\"created_at\" bigint NOT NULL\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_migrations\" (\n\t\"version\" integer PRIMARY KEY NOT NULL\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_removals\" (\n\t\"aggregate_id\" text NOT NULL,\n\t\"aggregate_type\" text NOT NULL,\n\t\"version\" bigint NOT NULL,\n\tCONSTRAINT \"aftercommit_removals_pk\" PRIMARY KEY(\"aggregate_id\",\"aggregate_type\",\"version\")\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_snapshots\" (\n\t\"aggregate_type\" text NOT NULL,\n\t\"aggregate_id\" text NOT NULL,\n\t\"version\" bigint NOT NULL,\n\t\"state_version\" integer NOT NULL,\n\t\"state\" text NOT NULL,\n\t\"checksum\" text NOT NULL,\n\tCONSTRAINT \"aftercommit_snapshots_pk\" PRIMARY KEY(\"aggregate_type\",\"aggregate_id\")\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_subscription_holds\" (\n\t\"name\" text NOT NULL,\n\t\"aggregate_type\" text NOT NULL,\n\t\"aggregate_id\" text NOT NULL,\n\t\"partition\" integer NOT NULL,\n\t\"version\" bigint NOT NULL,\n\t\"position\" bigint NOT NULL,\n\t\"event_id\" text NOT NULL,\n\t\"event_type\" text NOT NULL,\n\t\"attempts\" integer NOT NULL,\n\t\"retry_at\" bigint,\n\t\"error\" text,\n\tCONSTRAINT \"aftercommit_subscription_holds_pk\" PRIMARY KEY(\"name\",\"aggregate_type\",\"aggregate_id\")\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_subscription_partitions\" (\n\t\"name\" text NOT NULL,\n\t\"partition\" integer NOT NULL,\n\t\"position\" bigint NOT NULL,\n\t\"owner\" text,\n\tCONSTRAINT \"aftercommit_subscription_partitions_pk\" PRIMARY KEY(\"name\",\"partition\")\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_subscription_workers\" (\n\t\"name\" text NOT NULL,\n\t\"id\" text NOT NULL,\n\t\"role\" text NOT NULL,\n\t\"expires_at\" bigint NOT NULL,\n\tCONSTRAINT \"aftercommit_subscription_workers_pk\" PRIMARY KEY(\"name\",\"id\")\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_subscriptions\" (\n\t\"name\" text PRIMARY KEY NOT NULL,\n\t\"types\" text,\n\t\"created_at\" bigint NOT NULL\n)",
    "CREATE UNIQUE INDEX IF NOT EXISTS \"aftercommit_events_position\" ON \"aftercommit_events\" USING btree (\"position\") WHERE \"position\" is not null",
    "CREATE INDEX IF NOT EXISTS \"aftercommit_events_unplaced\" ON \"aftercommit_events\" USING btree (\"sequence\") WHERE \"position\" is null"
  ],
  [
    "CREATE TABLE IF NOT EXISTS \"aftercommit_additions\" (\n\t\"version\" integer PRIMARY KEY NOT NULL\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_jobs\" (\n\t\"key\" text NOT NULL,\n\t\"name\" text NOT NULL,\n\t\"id\" uuid NOT NULL,\n\t\"data\" json NOT NULL,\n\t\"metadata\" json NOT NULL,\n\t\"due_at\" bigint NOT NULL,\n\t\"run_at\" bigint,\n\t\"attempts\" integer NOT NULL,\n\t\"error\" text,\n\t\"owner\" text,\n\t\"cancelled\" integer NOT NULL,\n\t\"deaths\" integer,\n\t\"copied_at\" bigint,\n\tCONSTRAINT \"aftercommit_jobs_pk\" PRIMARY KEY(\"key\",\"name\")\n)",
    "CREATE TABLE IF NOT EXISTS \"aftercommit_redactions\" (\n\t\"aggregate_id\" text NOT NULL,\n\t\"aggregate_type\" text NOT NULL,\n\t\"revision\" text NOT NULL,\n\tCONSTRAINT \"aftercommit_redactions_pk\" PRIMARY KEY(\"aggregate_id\",\"aggregate_type\")\n)",
    "CREATE INDEX IF NOT EXISTS \"aftercommit_jobs_waiting\" ON \"aftercommit_jobs\" USING btree (\"name\",\"run_at\",\"id\") WHERE \"owner\" is null",
    "CREATE INDEX IF NOT EXISTS \"aftercommit_jobs_taken\" ON \"aftercommit_jobs\" USING btree (\"name\",\"owner\") WHERE \"owner\" is not null"
  ]
];
