CREATE TABLE `aftercommit_additions` (
	`version` integer PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE `aftercommit_jobs` (
	`key` text NOT NULL,
	`name` text NOT NULL,
	`id` text NOT NULL,
	`data` text NOT NULL,
	`metadata` text NOT NULL,
	`due_at` integer NOT NULL,
	`run_at` integer,
	`attempts` integer NOT NULL,
	`error` text,
	`owner` text,
	`cancelled` integer NOT NULL,
	`deaths` integer,
	`copied_at` integer,
	PRIMARY KEY(`key`, `name`)
);
--> statement-breakpoint
CREATE INDEX `aftercommit_jobs_waiting` ON `aftercommit_jobs` (`name`,`owner`,`run_at`,`id`);--> statement-breakpoint
CREATE TABLE `aftercommit_redactions` (
	`aggregate_id` text NOT NULL,
	`aggregate_type` text NOT NULL,
	`revision` text NOT NULL,
	PRIMARY KEY(`aggregate_id`, `aggregate_type`)
);
