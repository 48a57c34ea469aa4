// Written by `npm run migrations` from drizzle/sqlite. Do not edit.
import type { Migrations } from '../sql/migrations.js';

export const MIGRATIONS: Migrations = [
  [
    "CREATE TABLE IF NOT EXISTS `aftercommit_events` (\n\t`position` integer PRIMARY KEY NOT NULL,\n\t`id` text NOT NULL,\n\t`aggregate_type` text NOT NULL,\n\t`aggregate_id` text NOT NULL,\n\t`version` integer NOT NULL,\n\t`type` text NOT NULL,\n\t`schema_version` integer NOT NULL,\n\t`data` text NOT NULL,\n\t`metadata` text NOT NULL,\n\t`recorded_at` integer NOT NULL,\n\t`partition` integer NOT NULL\n)",
    "CREATE UNIQUE INDEX IF NOT EXISTS `aftercommit_events_stream` ON `aftercommit_events` (`aggregate_type`,`aggregate_id`,`version`)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_idempotency_keys` (\n\t`key` text PRIMARY KEY NOT NULL,\n\t`result` text NOT NULL,\n\t`created_at` integer NOT NULL\n)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_migrations` (\n\t`version` integer PRIMARY KEY NOT NULL\n)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_removals` (\n\t`aggregate_id` text NOT NULL,\n\t`aggregate_type` text NOT NULL,\n\t`version` integer NOT NULL,\n\tPRIMARY KEY(`aggregate_id`, `aggregate_type`, `version`)\n)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_snapshots` (\n\t`aggregate_type` text NOT NULL,\n\t`aggregate_id` text NOT NULL,\n\t`version` integer NOT NULL,\n\t`state_version` integer NOT NULL,\n\t`state` text NOT NULL,\n\t`checksum` text NOT NULL,\n\tPRIMARY KEY(`aggregate_type`, `aggregate_id`)\n)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_subscription_holds` (\n\t`name` text NOT NULL,\n\t`aggregate_type` text NOT NULL,\n\t`aggregate_id` text NOT NULL,\n\t`partition` integer NOT NULL,\n\t`version` integer NOT NULL,\n\t`position` integer NOT NULL,\n\t`event_id` text NOT NULL,\n\t`event_type` text NOT NULL,\n\t`attempts` integer NOT NULL,\n\t`retry_at` integer,\n\t`error` text,\n\tPRIMARY KEY(`name`, `aggregate_type`, `aggregate_id`)\n)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_subscription_partitions` (\n\t`name` text NOT NULL,\n\t`partition` integer NOT NULL,\n\t`position` integer NOT NULL,\n\t`owner` text,\n\tPRIMARY KEY(`name`, `partition`)\n)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_subscription_workers` (\n\t`name` text NOT NULL,\n\t`id` text NOT NULL,\n\t`role` text NOT NULL,\n\t`expires_at` integer NOT NULL,\n\tPRIMARY KEY(`name`, `id`)\n)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_subscriptions` (\n\t`name` text PRIMARY KEY NOT NULL,\n\t`types` text,\n\t`created_at` integer NOT NULL\n)"
  ],
  [
    "CREATE TABLE IF NOT EXISTS `aftercommit_additions` (\n\t`version` integer PRIMARY KEY NOT NULL\n)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_jobs` (\n\t`key` text NOT NULL,\n\t`name` text NOT NULL,\n\t`id` text NOT NULL,\n\t`data` text NOT NULL,\n\t`metadata` text NOT NULL,\n\t`due_at` integer NOT NULL,\n\t`run_at` integer,\n\t`attempts` integer NOT NULL,\n\t`error` text,\n\t`owner` text,\n\t`cancelled` integer NOT NULL,\n\t`deaths` integer,\n\t`copied_at` integer,\n\tPRIMARY KEY(`key`, `name`)\n)",
    "CREATE INDEX IF NOT EXISTS `aftercommit_jobs_waiting` ON `aftercommit_jobs` (`name`,`owner`,`run_at`,`id`)",
    "CREATE TABLE IF NOT EXISTS `aftercommit_redactions` (\n\t`aggregate_id` text NOT NULL,\n\t`aggregate_type` text NOT NULL,\n\t`revision` text NOT NULL,\n\tPRIMARY KEY(`aggregate_id`, `aggregate_type`)\n)"
  ]
];
