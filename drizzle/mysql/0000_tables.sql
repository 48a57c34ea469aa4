CREATE TABLE `aftercommit_events` (
	`sequence` bigint AUTO_INCREMENT NOT NULL,
	`position` bigint,
	`id` varbinary(36) NOT NULL,
	`aggregate_type` varbinary(384) NOT NULL,
	`aggregate_id` varbinary(1536) NOT NULL,
	`version` bigint NOT NULL,
	`type` varbinary(384) NOT NULL,
	`schema_version` int NOT NULL,
	`data` longtext NOT NULL,
	`metadata` longtext NOT NULL,
	`recorded_at` bigint NOT NULL,
	`partition` int NOT NULL,
	CONSTRAINT `aftercommit_events_aggregate_type_aggregate_id_version` PRIMARY KEY(`aggregate_type`,`aggregate_id`,`version`),
	CONSTRAINT `aftercommit_events_sequence` UNIQUE(`sequence`),
	CONSTRAINT `aftercommit_events_position` UNIQUE(`position`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_idempotency_keys` (
	`key` varbinary(1536) NOT NULL,
	`result` longtext NOT NULL,
	`created_at` bigint NOT NULL,
	CONSTRAINT `aftercommit_idempotency_keys_key` PRIMARY KEY(`key`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_migrations` (
	`version` int NOT NULL,
	CONSTRAINT `aftercommit_migrations_version` PRIMARY KEY(`version`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_removals` (
	`aggregate_id` varbinary(1536) NOT NULL,
	`aggregate_type` varbinary(384) NOT NULL,
	`version` bigint NOT NULL,
	CONSTRAINT `aftercommit_removals_aggregate_id_aggregate_type_version` PRIMARY KEY(`aggregate_id`,`aggregate_type`,`version`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_snapshots` (
	`aggregate_type` varbinary(384) NOT NULL,
	`aggregate_id` varbinary(1536) NOT NULL,
	`version` bigint NOT NULL,
	`state_version` int NOT NULL,
	`state` longtext NOT NULL,
	`checksum` varbinary(384) NOT NULL,
	CONSTRAINT `aftercommit_snapshots_aggregate_type_aggregate_id` PRIMARY KEY(`aggregate_type`,`aggregate_id`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_subscription_holds` (
	`name` varbinary(384) NOT NULL,
	`aggregate_type` varbinary(384) NOT NULL,
	`aggregate_id` varbinary(1536) NOT NULL,
	`partition` int NOT NULL,
	`version` bigint NOT NULL,
	`position` bigint NOT NULL,
	`event_id` varbinary(36) NOT NULL,
	`event_type` varbinary(384) NOT NULL,
	`attempts` int NOT NULL,
	`retry_at` bigint,
	`error` longtext,
	CONSTRAINT `aftercommit_subscription_holds_name_aggregate_type_aggregate_id` PRIMARY KEY(`name`,`aggregate_type`,`aggregate_id`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_subscription_partitions` (
	`name` varbinary(384) NOT NULL,
	`partition` int NOT NULL,
	`position` bigint NOT NULL,
	`owner` varbinary(384),
	CONSTRAINT `aftercommit_subscription_partitions_name_partition` PRIMARY KEY(`name`,`partition`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_subscription_workers` (
	`name` varbinary(384) NOT NULL,
	`id` varbinary(384) NOT NULL,
	`role` varbinary(384) NOT NULL,
	`expires_at` bigint NOT NULL,
	CONSTRAINT `aftercommit_subscription_workers_name_id` PRIMARY KEY(`name`,`id`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_subscriptions` (
	`name` varbinary(384) NOT NULL,
	`types` longtext,
	`created_at` bigint NOT NULL,
	CONSTRAINT `aftercommit_subscriptions_name` PRIMARY KEY(`name`)
);
--> statement-breakpoint
CREATE INDEX `aftercommit_events_unplaced` ON `aftercommit_events` (`position`,`sequence`);