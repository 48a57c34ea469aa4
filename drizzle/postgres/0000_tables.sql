CREATE TABLE "aftercommit_events" (
	"sequence" bigint GENERATED ALWAYS AS IDENTITY (sequence name "aftercommit_events_sequence_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"position" bigint,
	"id" uuid NOT NULL,
	"aggregate_type" text NOT NULL,
	"aggregate_id" text NOT NULL,
	"version" bigint NOT NULL,
	"type" text NOT NULL,
	"schema_version" integer NOT NULL,
	"data" json NOT NULL,
	"metadata" json NOT NULL,
	"recorded_at" bigint NOT NULL,
	"partition" integer NOT NULL,
	CONSTRAINT "aftercommit_events_pk" PRIMARY KEY("aggregate_type","aggregate_id","version")
);
--> statement-breakpoint
CREATE TABLE "aftercommit_idempotency_keys" (
	"key" text PRIMARY KEY NOT NULL,
	"result" text NOT NULL,
	"created_at" bigint NOT NULL
);
--> statement-breakpoint
CREATE TABLE "aftercommit_migrations" (
	"version" integer PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE "aftercommit_removals" (
	"aggregate_id" text NOT NULL,
	"aggregate_type" text NOT NULL,
	"version" bigint NOT NULL,
	CONSTRAINT "aftercommit_removals_pk" PRIMARY KEY("aggregate_id","aggregate_type","version")
);
--> statement-breakpoint
CREATE TABLE "aftercommit_snapshots" (
	"aggregate_type" text NOT NULL,
	"aggregate_id" text NOT NULL,
	"version" bigint NOT NULL,
	"state_version" integer NOT NULL,
	"state" text NOT NULL,
	"checksum" text NOT NULL,
	CONSTRAINT "aftercommit_snapshots_pk" PRIMARY KEY("aggregate_type","aggregate_id")
);
--> statement-breakpoint
CREATE TABLE "aftercommit_subscription_holds" (
	"name" text NOT NULL,
	"aggregate_type" text NOT NULL,
	"aggregate_id" text NOT NULL,
	"partition" integer NOT NULL,
	"version" bigint NOT NULL,
	"position" bigint NOT NULL,
	"event_id" text NOT NULL,
	"event_type" text NOT NULL,
	"attempts" integer NOT NULL,
	"retry_at" bigint,
	"error" text,
	CONSTRAINT "aftercommit_subscription_holds_pk" PRIMARY KEY("name","aggregate_type","aggregate_id")
);
--> statement-breakpoint
CREATE TABLE "aftercommit_subscription_partitions" (
	"name" text NOT NULL,
	"partition" integer NOT NULL,
	"position" bigint NOT NULL,
	"owner" text,
	CONSTRAINT "aftercommit_subscription_partitions_pk" PRIMARY KEY("name","partition")
);
--> statement-breakpoint
CREATE TABLE "aftercommit_subscription_workers" (
	"name" text NOT NULL,
	"id" text NOT NULL,
	"role" text NOT NULL,
	"expires_at" bigint NOT NULL,
	CONSTRAINT "aftercommit_subscription_workers_pk" PRIMARY KEY("name","id")
);
--> statement-breakpoint
CREATE TABLE "aftercommit_subscriptions" (
	"name" text PRIMARY KEY NOT NULL,
	"types" text,
	"created_at" bigint NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX "aftercommit_events_position" ON "aftercommit_events" USING btree ("position") WHERE "position" is not null;--> statement-breakpoint
CREATE INDEX "aftercommit_events_unplaced" ON "aftercommit_events" USING btree ("sequence") WHERE "position" is null;