CREATE TABLE `aftercommit_events` (
	`position` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`aggregate_type` text NOT NULL,
	`aggregate_id` text NOT NULL,
	`version` integer NOT NULL,
	`type` text NOT NULL,
	`schema_version` integer NOT NULL,
	`data` text NOT NULL,
	`metadata` text NOT NULL,
	`recorded_at` integer NOT NULL,
	`partition` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `aftercommit_events_stream` ON `aftercommit_events` (`aggregate_type`,`aggregate_id`,`version`);--> statement-breakpoint
CREATE TABLE `aftercommit_idempotency_keys` (
	`key` text PRIMARY KEY NOT NULL,
	`result` text NOT NULL,
	`created_at` integer NOT NULL
);
--> statement-breakpoint
CREATE TABLE `aftercommit_migrations` (
	`version` integer PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE `aftercommit_removals` (
	`aggregate_id` text NOT NULL,
	`aggregate_type` text NOT NULL,
	`version` integer NOT NULL,
	PRIMARY KEY(`aggregate_id`, `aggregate_type`, `version`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_snapshots` (
	`aggregate_type` text NOT NULL,
	`aggregate_id` text NOT NULL,
	`version` integer NOT NULL,
	`state_version` integer NOT NULL,
	`state` text NOT NULL,
	`checksum` text NOT NULL,
	PRIMARY KEY(`aggregate_type`, `aggregate_id`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_subscription_holds` (
	`name` text NOT NULL,
	`aggregate_type` text NOT NULL,
	`aggregate_id` text NOT NULL,
	`partition` integer NOT NULL,
	`version` integer NOT NULL,
	`position` integer NOT NULL,
	`event_id` text NOT NULL,
	`event_type` text NOT NULL,
	`attempts` integer NOT NULL,
	`retry_at` integer,
	`error` text,
	PRIMARY KEY(`name`, `aggregate_type`, `aggregate_id`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_subscription_partitions` (
	`name` text NOT NULL,
	`partition` integer NOT NULL,
	`position` integer NOT NULL,
	`owner` text,
	PRIMARY KEY(`name`, `partition`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_subscription_workers` (
	`name` text NOT NULL,
	`id` text NOT NULL,
	`role` text NOT NULL,
	`expires_at` integer NOT NULL,
	PRIMARY KEY(`name`, `id`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_subscriptions` (
	`name` text PRIMARY KEY NOT NULL,
	`types` text,
	`created_at` integer NOT NULL
);
