CREATE TABLE "aftercommit_additions" (
	"version" integer PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE "aftercommit_jobs" (
	"key" text NOT NULL,
	"name" text NOT NULL,
	"id" uuid NOT NULL,
	"data" json NOT NULL,
	"metadata" json NOT NULL,
	"due_at" bigint NOT NULL,
	"run_at" bigint,
	"attempts" integer NOT NULL,
	"error" text,
	"owner" text,
	"cancelled" integer NOT NULL,
	"deaths" integer,
	"copied_at" bigint,
	CONSTRAINT "aftercommit_jobs_pk" PRIMARY KEY("key","name")
);
--> statement-breakpoint
CREATE TABLE "aftercommit_redactions" (
	"aggregate_id" text NOT NULL,
	"aggregate_type" text NOT NULL,
	"revision" text NOT NULL,
	CONSTRAINT "aftercommit_redactions_pk" PRIMARY KEY("aggregate_id","aggregate_type")
);
--> statement-breakpoint
CREATE INDEX "aftercommit_jobs_waiting" ON "aftercommit_jobs" USING btree ("name","run_at","id") WHERE "owner" is null;--> statement-breakpoint
CREATE INDEX "aftercommit_jobs_taken" ON "aftercommit_jobs" USING btree ("name","owner") WHERE "owner" is not null;