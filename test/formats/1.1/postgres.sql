

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

SET default_tablespace = '';

SET default_table_access_method = heap;

CREATE TABLE public.aftercommit_additions (
    version integer NOT NULL
);

CREATE TABLE public.aftercommit_events (
    sequence bigint NOT NULL,
    "position" bigint,
    id uuid NOT NULL,
    aggregate_type text NOT NULL,
    aggregate_id text NOT NULL,
    version bigint NOT NULL,
    type text NOT NULL,
    schema_version integer NOT NULL,
    data json NOT NULL,
    metadata json NOT NULL,
    recorded_at bigint NOT NULL,
    partition integer NOT NULL
);

ALTER TABLE public.aftercommit_events ALTER COLUMN sequence ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.aftercommit_events_sequence_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.aftercommit_idempotency_keys (
    key text NOT NULL,
    result text NOT NULL,
    created_at bigint NOT NULL
);

CREATE TABLE public.aftercommit_jobs (
    key text NOT NULL,
    name text NOT NULL,
    id uuid NOT NULL,
    data json NOT NULL,
    metadata json NOT NULL,
    due_at bigint NOT NULL,
    run_at bigint,
    attempts integer NOT NULL,
    error text,
    owner text,
    cancelled integer NOT NULL,
    deaths integer,
    copied_at bigint
);

CREATE TABLE public.aftercommit_migrations (
    version integer NOT NULL
);

CREATE TABLE public.aftercommit_redactions (
    aggregate_id text NOT NULL,
    aggregate_type text NOT NULL,
    revision text NOT NULL
);

CREATE TABLE public.aftercommit_removals (
    aggregate_id text NOT NULL,
    aggregate_type text NOT NULL,
    version bigint NOT NULL
);

CREATE TABLE public.aftercommit_snapshots (
    aggregate_type text NOT NULL,
    aggregate_id text NOT NULL,
    version bigint NOT NULL,
    state_version integer NOT NULL,
    state text NOT NULL,
    checksum text NOT NULL
);

CREATE TABLE public.aftercommit_subscription_holds (
    name text NOT NULL,
    aggregate_type text NOT NULL,
    aggregate_id text NOT NULL,
    partition integer NOT NULL,
    version bigint NOT NULL,
    "position" bigint NOT NULL,
    event_id text NOT NULL,
    event_type text NOT NULL,
    attempts integer NOT NULL,
    retry_at bigint,
    error text
);

CREATE TABLE public.aftercommit_subscription_partitions (
    name text NOT NULL,
    partition integer NOT NULL,
    "position" bigint NOT NULL,
    owner text
);

CREATE TABLE public.aftercommit_subscription_workers (
    name text NOT NULL,
    id text NOT NULL,
    role text NOT NULL,
    expires_at bigint NOT NULL
);

CREATE TABLE public.aftercommit_subscriptions (
    name text NOT NULL,
    types text,
    created_at bigint NOT NULL
);

INSERT INTO public.aftercommit_additions VALUES
	(1);

INSERT INTO public.aftercommit_events OVERRIDING SYSTEM VALUE VALUES
	(1, 1, 'e9648f8e-2303-4b6f-b213-4a4b91b70b95', 'journal', 'kinds', 1, 'Written', 1, '{"plain":{"text":"Zoë 🛒 \\ '' \"\n","number":1.5,"flag":true,"nothing":null,"list":[1]},"dates":[{"$":"Date","value":"2001-02-03T04:05:06.789Z"},{"$":"Date","value":null}],"bigint":{"$":"bigint","value":"1180591620717411303424"},"numbers":[{"$":"number","value":"NaN"},{"$":"number","value":"Infinity"},{"$":"number","value":"-Infinity"},{"$":"number","value":"-0"}],"string":{"$":"string","value":"\"NUL \\u0000 and half a pair \\ud800\""},"undefined":[{"$":"undefined"}],"object":{"$":"object","value":[["$","Date"],["value","no date"]]},"map":{"$":"Map","value":[[{"$":"bigint","value":"1"},{"$":"Set","value":["a",{"$":"Date","value":"1970-01-01T00:00:00.000Z"}]}]]},"bytes":{"$":"Uint8Array","value":"AH//"},"buffer":{"$":"Buffer","value":"YnVmZmVy"},"money":{"$":"codec:money","value":{"$":"bigint","value":"1999"}}}', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797824748053, 29),
	(2, 2, '4986da12-ef39-4f33-ad9d-cb518ea2824a', 'journal', 'kinds', 2, 'Written', 1, '"second"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797824748072, 29),
	(3, 3, 'a4292ca6-1fb4-4faf-9aaf-333d94de0472', 'journal', 'Zoë 🛒', 1, 'Written', 1, '"parked"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797824748202, 22),
	(4, 4, '4ecf7092-4859-429e-96b0-442d7cc2554a', 'journal', 'Zoë 🛒', 2, 'Written', 1, '"behind the parked one"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797824748221, 22),
	(6, 6, '45e91f3f-7b0c-4c95-860a-7492700745cb', 'journal', 'kinds', 3, 'Written', 1, '"after the snapshot, and without a position on a server"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797824748845, 29),
	(5, 5, '5c295b7a-af3c-4b2f-852d-e539beaade31', 'journal', 'KINDS ', 1, 'Written', 1, '"redacted"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797824748235, 22),
	(8, 7, '0a8a0939-291d-4a99-aa14-3782604cf24b', '', '', 7, 'aftercommit:pruned', 1, '{}', '{"correlationId":"0a8a0939-291d-4a99-aa14-3782604cf24b"}', 1797824749204, -1);

INSERT INTO public.aftercommit_idempotency_keys VALUES
	('key 🔑', '{"plain":{"text":"Zoë 🛒 \\ '' \"\n","number":1.5,"flag":true,"nothing":null,"list":[1]},"dates":[{"$":"Date","value":"2001-02-03T04:05:06.789Z"},{"$":"Date","value":null}],"bigint":{"$":"bigint","value":"1180591620717411303424"},"numbers":[{"$":"number","value":"NaN"},{"$":"number","value":"Infinity"},{"$":"number","value":"-Infinity"},{"$":"number","value":"-0"}],"string":{"$":"string","value":"\"NUL \\u0000 and half a pair \\ud800\""},"undefined":[{"$":"undefined"}],"object":{"$":"object","value":[["$","Date"],["value","no date"]]},"map":{"$":"Map","value":[[{"$":"bigint","value":"1"},{"$":"Set","value":["a",{"$":"Date","value":"1970-01-01T00:00:00.000Z"}]}]]},"bytes":{"$":"Uint8Array","value":"AH//"},"buffer":{"$":"Buffer","value":"YnVmZmVy"},"money":{"$":"codec:money","value":{"$":"bigint","value":"1999"}},"missing":{"$":"undefined"},"dictionary":{"$":"dictionary","value":{"key":1}}}', 1797824748335);

INSERT INTO public.aftercommit_jobs VALUES
	('', 'leap day', '01a296b4-9dfc-7000-afda-f0c1880a0c08', '{"cron":"0 8 29 2 *","timeZone":"Europe/Berlin"}', '{"correlationId":"01a296b4-9dfc-7000-afda-f0c1880a0c08"}', 1835420400000, 1835420400000, 0, NULL, NULL, 0, NULL, NULL),
	('parked', 'task', '01a296b4-9d81-7000-8c8b-170156f57e32', '"parked"', '{"correlationId":"3b6d9c67-5fc2-4353-a0a4-185683482d08"}', 1797824749012, NULL, 1, '[Error: refused]', NULL, 0, NULL, NULL),
	('key 🔑', 'task', '01a296b4-9e57-7000-ba9e-bab774fa8d42', '{"plain":{"text":"Zoë 🛒 \\ '' \"\n","number":1.5,"flag":true,"nothing":null,"list":[1]},"dates":[{"$":"Date","value":"2001-02-03T04:05:06.789Z"},{"$":"Date","value":null}],"bigint":{"$":"bigint","value":"1180591620717411303424"},"numbers":[{"$":"number","value":"NaN"},{"$":"number","value":"Infinity"},{"$":"number","value":"-Infinity"},{"$":"number","value":"-0"}],"string":{"$":"string","value":"\"NUL \\u0000 and half a pair \\ud800\""},"undefined":[{"$":"undefined"}],"object":{"$":"object","value":[["$","Date"],["value","no date"]]},"map":{"$":"Map","value":[[{"$":"bigint","value":"1"},{"$":"Set","value":["a",{"$":"Date","value":"1970-01-01T00:00:00.000Z"}]}]]},"bytes":{"$":"Uint8Array","value":"AH//"},"buffer":{"$":"Buffer","value":"YnVmZmVy"},"money":{"$":"codec:money","value":{"$":"bigint","value":"1999"}}}', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 32472144000000, 32472144000000, 0, NULL, NULL, 0, NULL, NULL),
	('01a296b4-9e58-7000-8481-1016d03c89fd', 'task', '01a296b4-9e58-7000-8481-1016d03c89fd', '{"plain":{"text":"Zoë 🛒 \\ '' \"\n","number":1.5,"flag":true,"nothing":null,"list":[1]},"dates":[{"$":"Date","value":"2001-02-03T04:05:06.789Z"},{"$":"Date","value":null}],"bigint":{"$":"bigint","value":"1180591620717411303424"},"numbers":[{"$":"number","value":"NaN"},{"$":"number","value":"Infinity"},{"$":"number","value":"-Infinity"},{"$":"number","value":"-0"}],"string":{"$":"string","value":"\"NUL \\u0000 and half a pair \\ud800\""},"undefined":[{"$":"undefined"}],"object":{"$":"object","value":[["$","Date"],["value","no date"]]},"map":{"$":"Map","value":[[{"$":"bigint","value":"1"},{"$":"Set","value":["a",{"$":"Date","value":"1970-01-01T00:00:00.000Z"}]}]]},"bytes":{"$":"Uint8Array","value":"AH//"},"buffer":{"$":"Buffer","value":"YnVmZmVy"},"money":{"$":"codec:money","value":{"$":"bigint","value":"1999"}}}', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797824749144, 1797824749144, 0, NULL, 'killed#1', 0, NULL, NULL);

INSERT INTO public.aftercommit_migrations VALUES
	(1);

INSERT INTO public.aftercommit_redactions VALUES
	('KINDS ', 'journal', '2e45c85a-76f5-4fa9-a96f-3baffff984d5');

INSERT INTO public.aftercommit_removals VALUES
	('7', 'cart', 4),
	('8', 'cart', -2);

INSERT INTO public.aftercommit_snapshots VALUES
	('journal', 'kinds', 2, 1, '{"entries":[{"plain":{"text":"Zoë 🛒 \\ '' \"\n","number":1.5,"flag":true,"nothing":null,"list":[1]},"dates":[{"$":"Date","value":"2001-02-03T04:05:06.789Z"},{"$":"Date","value":null}],"bigint":{"$":"bigint","value":"1180591620717411303424"},"numbers":[{"$":"number","value":"NaN"},{"$":"number","value":"Infinity"},{"$":"number","value":"-Infinity"},{"$":"number","value":"-0"}],"string":{"$":"string","value":"\"NUL \\u0000 and half a pair \\ud800\""},"undefined":[{"$":"undefined"}],"object":{"$":"object","value":[["$","Date"],["value","no date"]]},"map":{"$":"Map","value":[[{"$":"bigint","value":"1"},{"$":"Set","value":["a",{"$":"Date","value":"1970-01-01T00:00:00.000Z"}]}]]},"bytes":{"$":"Uint8Array","value":"AH//"},"buffer":{"$":"Buffer","value":"YnVmZmVy"},"money":{"$":"codec:money","value":{"$":"bigint","value":"1999"}}},"second"]}', '7b6f4f2dc1689ab3b1069c4f8225ecbe111da8d3b38edebd0b4e1e6b6f5820f6');

INSERT INTO public.aftercommit_subscription_holds VALUES
	('behind', 'journal', 'Zoë 🛒', 22, 1, 3, 'a4292ca6-1fb4-4faf-9aaf-333d94de0472', 'Written', 1, NULL, '[code dedfff70] [Error: refused]'),
	('aftercommit:note:85be3552e0460c9c705b627a:filters', 'projection', '', 0, 2, 7, '', '', 0, 1, 'null'),
	('aftercommit:note:log:pruned', '', '', 0, 0, 0, 'e9648f8e-2303-4b6f-b213-4a4b91b70b95', '', 0, 1, NULL),
	('aftercommit:note:log:pruned', 'cart', 'Abandoned', 0, 0, 0, '', 'Abandoned', 0, 1, NULL);

INSERT INTO public.aftercommit_subscription_partitions VALUES
	('behind', 52, 5, NULL),
	('behind', 53, 5, NULL),
	('behind', 54, 5, NULL),
	('behind', 55, 5, NULL),
	('behind', 56, 5, NULL),
	('behind', 57, 5, NULL),
	('behind', 58, 5, NULL),
	('behind', 59, 5, NULL),
	('behind', 60, 5, NULL),
	('behind', 61, 5, NULL),
	('behind', 62, 5, NULL),
	('behind', 63, 5, NULL),
	('behind', 22, 5, NULL),
	('behind', 0, 5, NULL),
	('behind', 1, 5, NULL),
	('behind', 2, 5, NULL),
	('behind', 3, 5, NULL),
	('behind', 4, 5, NULL),
	('behind', 5, 5, NULL),
	('behind', 6, 5, NULL),
	('behind', 7, 5, NULL),
	('behind', 8, 5, NULL),
	('behind', 9, 5, NULL),
	('behind', 10, 5, NULL),
	('behind', 11, 5, NULL),
	('behind', 12, 5, NULL),
	('behind', 13, 5, NULL),
	('behind', 14, 5, NULL),
	('behind', 15, 5, NULL),
	('behind', 16, 5, NULL),
	('behind', 17, 5, NULL),
	('behind', 18, 5, NULL),
	('behind', 19, 5, NULL),
	('behind', 20, 5, NULL),
	('behind', 21, 5, NULL),
	('behind', 23, 5, NULL),
	('behind', 24, 5, NULL),
	('behind', 25, 5, NULL),
	('behind', 26, 5, NULL),
	('behind', 27, 5, NULL),
	('behind', 28, 5, NULL),
	('behind', 29, 5, NULL),
	('behind', 30, 5, NULL),
	('behind', 31, 5, NULL),
	('behind', 32, 5, NULL),
	('behind', 33, 5, NULL),
	('behind', 34, 5, NULL),
	('behind', 35, 5, NULL),
	('behind', 36, 5, NULL),
	('behind', 37, 5, NULL),
	('behind', 38, 5, NULL),
	('behind', 39, 5, NULL),
	('behind', 40, 5, NULL),
	('behind', 41, 5, NULL),
	('behind', 42, 5, NULL),
	('behind', 43, 5, NULL),
	('behind', 44, 5, NULL),
	('behind', 45, 5, NULL),
	('behind', 46, 5, NULL),
	('behind', 47, 5, NULL),
	('behind', 48, 5, NULL),
	('behind', 49, 5, NULL),
	('behind', 50, 5, NULL),
	('behind', 51, 5, NULL),
	('plain', 62, 7, NULL),
	('plain', 0, 7, NULL),
	('plain', 1, 7, NULL),
	('plain', 2, 7, NULL),
	('plain', 3, 7, NULL),
	('plain', 4, 7, NULL),
	('plain', 5, 7, NULL),
	('plain', 6, 7, NULL),
	('plain', 7, 7, NULL),
	('plain', 8, 7, NULL),
	('plain', 9, 7, NULL),
	('plain', 10, 7, NULL),
	('plain', 11, 7, NULL),
	('plain', 12, 7, NULL),
	('plain', 63, 7, NULL),
	('plain', 19, 7, NULL),
	('plain', 20, 7, NULL),
	('plain', 21, 7, NULL),
	('plain', 22, 7, NULL),
	('plain', 23, 7, NULL),
	('plain', 24, 7, NULL),
	('plain', 25, 7, NULL),
	('plain', 26, 7, NULL),
	('plain', 27, 7, NULL),
	('plain', 28, 7, NULL),
	('plain', 29, 7, NULL),
	('plain', 30, 7, NULL),
	('plain', 31, 7, NULL),
	('plain', 32, 7, NULL),
	('plain', 33, 7, NULL),
	('plain', 34, 7, NULL),
	('plain', 35, 7, NULL),
	('plain', 36, 7, NULL),
	('plain', 37, 7, NULL),
	('plain', 38, 7, NULL),
	('plain', 39, 7, NULL),
	('plain', 40, 7, NULL),
	('plain', 41, 7, NULL),
	('plain', 42, 7, NULL),
	('plain', 43, 7, NULL),
	('plain', 44, 7, NULL),
	('plain', 45, 7, NULL),
	('plain', 46, 7, NULL),
	('plain', 47, 7, NULL),
	('plain', 48, 7, NULL),
	('plain', 49, 7, NULL),
	('plain', 50, 7, NULL),
	('plain', 51, 7, NULL),
	('plain', 52, 7, NULL),
	('plain', 53, 7, NULL),
	('plain', 54, 7, NULL),
	('plain', 55, 7, NULL),
	('plain', 56, 7, NULL),
	('plain', 57, 7, NULL),
	('plain', 58, 7, NULL),
	('plain', 59, 7, NULL),
	('plain', 60, 7, NULL),
	('plain', 61, 7, NULL),
	('plain', 13, 7, NULL),
	('plain', 14, 7, NULL),
	('plain', 15, 7, NULL),
	('plain', 16, 7, NULL),
	('plain', 17, 7, NULL),
	('plain', 18, 7, NULL),
	('totals', 64, 9007199254740991, 'reserved-for-a-projection-bar'),
	('totals', 47, 7, NULL),
	('totals', 48, 7, NULL),
	('totals', 49, 7, NULL),
	('totals', 50, 7, NULL),
	('totals', 51, 7, NULL),
	('totals', 52, 7, NULL),
	('totals', 53, 7, NULL),
	('totals', 54, 7, NULL),
	('totals', 55, 7, NULL),
	('totals', 56, 7, NULL),
	('totals', 57, 7, NULL),
	('totals', 58, 7, NULL),
	('totals', 59, 7, NULL),
	('totals', 60, 7, NULL),
	('totals', 61, 7, NULL),
	('totals', 62, 7, NULL),
	('totals', 63, 7, NULL),
	('totals', 0, 7, NULL),
	('totals', 1, 7, NULL),
	('totals', 2, 7, NULL),
	('totals', 3, 7, NULL),
	('totals', 4, 7, NULL),
	('totals', 5, 7, NULL),
	('totals', 6, 7, NULL),
	('totals', 7, 7, NULL),
	('totals', 8, 7, NULL),
	('totals', 9, 7, NULL),
	('totals', 10, 7, NULL),
	('totals', 12, 7, NULL),
	('totals', 13, 7, NULL),
	('totals', 14, 7, NULL),
	('totals', 15, 7, NULL),
	('totals', 16, 7, NULL),
	('totals', 17, 7, NULL),
	('totals', 18, 7, NULL),
	('totals', 19, 7, NULL),
	('totals', 20, 7, NULL),
	('totals', 21, 7, NULL),
	('totals', 23, 7, NULL),
	('totals', 24, 7, NULL),
	('totals', 25, 7, NULL),
	('totals', 26, 7, NULL),
	('totals', 27, 7, NULL),
	('totals', 28, 7, NULL),
	('totals', 30, 7, NULL),
	('totals', 31, 7, NULL),
	('totals', 32, 7, NULL),
	('totals', 33, 7, NULL),
	('totals', 34, 7, NULL),
	('totals', 35, 7, NULL),
	('totals', 36, 7, NULL),
	('totals', 37, 7, NULL),
	('totals', 38, 7, NULL),
	('totals', 39, 7, NULL),
	('totals', 40, 7, NULL),
	('totals', 41, 7, NULL),
	('totals', 42, 7, NULL),
	('totals', 43, 7, NULL),
	('totals', 44, 7, NULL),
	('totals', 45, 7, NULL),
	('totals', 46, 7, NULL),
	('totals', 11, 7, NULL),
	('totals', 22, 7, NULL),
	('totals', 29, 7, NULL);

INSERT INTO public.aftercommit_subscription_workers VALUES
	('totals', 'reserved-for-a-projection-bar', 'replaying', 9007199254740991);

INSERT INTO public.aftercommit_subscriptions VALUES
	('behind', '["Written"]', 1797824748346),
	('plain', NULL, 1797824748517),
	('totals', NULL, 1797824750470);

SELECT pg_catalog.setval('public.aftercommit_events_sequence_seq', 8, true);

ALTER TABLE ONLY public.aftercommit_additions
    ADD CONSTRAINT aftercommit_additions_pkey PRIMARY KEY (version);

ALTER TABLE ONLY public.aftercommit_events
    ADD CONSTRAINT aftercommit_events_pk PRIMARY KEY (aggregate_type, aggregate_id, version);

ALTER TABLE ONLY public.aftercommit_idempotency_keys
    ADD CONSTRAINT aftercommit_idempotency_keys_pkey PRIMARY KEY (key);

ALTER TABLE ONLY public.aftercommit_jobs
    ADD CONSTRAINT aftercommit_jobs_pk PRIMARY KEY (key, name);

ALTER TABLE ONLY public.aftercommit_migrations
    ADD CONSTRAINT aftercommit_migrations_pkey PRIMARY KEY (version);

ALTER TABLE ONLY public.aftercommit_redactions
    ADD CONSTRAINT aftercommit_redactions_pk PRIMARY KEY (aggregate_id, aggregate_type);

ALTER TABLE ONLY public.aftercommit_removals
    ADD CONSTRAINT aftercommit_removals_pk PRIMARY KEY (aggregate_id, aggregate_type, version);

ALTER TABLE ONLY public.aftercommit_snapshots
    ADD CONSTRAINT aftercommit_snapshots_pk PRIMARY KEY (aggregate_type, aggregate_id);

ALTER TABLE ONLY public.aftercommit_subscription_holds
    ADD CONSTRAINT aftercommit_subscription_holds_pk PRIMARY KEY (name, aggregate_type, aggregate_id);

ALTER TABLE ONLY public.aftercommit_subscription_partitions
    ADD CONSTRAINT aftercommit_subscription_partitions_pk PRIMARY KEY (name, partition);

ALTER TABLE ONLY public.aftercommit_subscription_workers
    ADD CONSTRAINT aftercommit_subscription_workers_pk PRIMARY KEY (name, id);

ALTER TABLE ONLY public.aftercommit_subscriptions
    ADD CONSTRAINT aftercommit_subscriptions_pkey PRIMARY KEY (name);

CREATE UNIQUE INDEX aftercommit_events_position ON public.aftercommit_events USING btree ("position") WHERE ("position" IS NOT NULL);

CREATE INDEX aftercommit_events_unplaced ON public.aftercommit_events USING btree (sequence) WHERE ("position" IS NULL);

CREATE INDEX aftercommit_jobs_taken ON public.aftercommit_jobs USING btree (name, owner) WHERE (owner IS NOT NULL);

CREATE INDEX aftercommit_jobs_waiting ON public.aftercommit_jobs USING btree (name, run_at, id) WHERE (owner IS NULL);

