CREATE TABLE `aftercommit_additions` (
	`version` int NOT NULL,
	CONSTRAINT `aftercommit_additions_version` PRIMARY KEY(`version`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_jobs` (
	`key` varbinary(1536) NOT NULL,
	`name` varbinary(384) NOT NULL,
	`id` varbinary(36) NOT NULL,
	`data` longtext NOT NULL,
	`metadata` longtext NOT NULL,
	`due_at` bigint NOT NULL,
	`run_at` bigint,
	`attempts` int NOT NULL,
	`error` longtext,
	`owner` varbinary(384),
	`cancelled` int NOT NULL,
	`deaths` int,
	`copied_at` bigint,
	CONSTRAINT `aftercommit_jobs_key_name` PRIMARY KEY(`key`,`name`)
);
--> statement-breakpoint
CREATE TABLE `aftercommit_redactions` (
	`aggregate_id` varbinary(1536) NOT NULL,
	`aggregate_type` varbinary(384) NOT NULL,
	`revision` varbinary(36) NOT NULL,
	CONSTRAINT `aftercommit_redactions_aggregate_id_aggregate_type` PRIMARY KEY(`aggregate_id`,`aggregate_type`)
);
--> statement-breakpoint
CREATE INDEX `aftercommit_jobs_waiting` ON `aftercommit_jobs` (`name`,`owner`,`run_at`,`id`);