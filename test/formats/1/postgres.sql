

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

CREATE TABLE public.aftercommit_migrations (
    version integer NOT NULL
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

INSERT INTO public.aftercommit_events OVERRIDING SYSTEM VALUE VALUES
	(1, 1, 'f3908895-d35b-49c5-9412-1abdeab4573e', 'journal', 'kinds', 1, 'Written', 1, '{"plain":{"text":"Zoë 🛒 \\ '' \"\n","number":1.5,"flag":true,"nothing":null,"list":[1]},"dates":[{"$":"Date","value":"2001-02-03T04:05:06.789Z"},{"$":"Date","value":null}],"bigint":{"$":"bigint","value":"1180591620717411303424"},"numbers":[{"$":"number","value":"NaN"},{"$":"number","value":"Infinity"},{"$":"number","value":"-Infinity"},{"$":"number","value":"-0"}],"string":{"$":"string","value":"\"NUL \\u0000 and half a pair \\ud800\""},"undefined":[{"$":"undefined"}],"object":{"$":"object","value":[["$","Date"],["value","no date"]]},"map":{"$":"Map","value":[[{"$":"bigint","value":"1"},{"$":"Set","value":["a",{"$":"Date","value":"1970-01-01T00:00:00.000Z"}]}]]},"bytes":{"$":"Uint8Array","value":"AH//"},"buffer":{"$":"Buffer","value":"YnVmZmVy"},"money":{"$":"codec:money","value":{"$":"bigint","value":"1999"}}}', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797735892455, 29),
	(2, 2, '26c7f1f4-d2a2-471c-8962-1fe952fd4dfd', 'journal', 'kinds', 2, 'Written', 1, '"second"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797735892463, 29),
	(3, 3, '804cf18f-097b-4577-b399-87604cc362cb', 'journal', 'Zoë 🛒', 1, 'Written', 1, '"parked"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797735892520, 22),
	(4, 4, '7e1484fd-84f9-48be-823e-5f45c38e8dc4', 'journal', 'Zoë 🛒', 2, 'Written', 1, '"behind the parked one"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797735892527, 22),
	(5, 5, 'befe2f68-9f5d-4933-bd3c-2020ab5c5d07', 'journal', 'KINDS ', 1, 'Written', 1, '"another aggregate"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797735892529, 22),
	(6, NULL, 'c53eefaa-4462-487e-ad75-1f3552b29afb', 'journal', 'kinds', 3, 'Written', 1, '"after the snapshot, and without a position on a server"', '{"correlationId":"request-1","at":{"$":"Date","value":"1970-01-01T00:00:00.000Z"}}', 1797735892886, 29);

INSERT INTO public.aftercommit_idempotency_keys VALUES
	('key 🔑', '{"plain":{"text":"Zoë 🛒 \\ '' \"\n","number":1.5,"flag":true,"nothing":null,"list":[1]},"dates":[{"$":"Date","value":"2001-02-03T04:05:06.789Z"},{"$":"Date","value":null}],"bigint":{"$":"bigint","value":"1180591620717411303424"},"numbers":[{"$":"number","value":"NaN"},{"$":"number","value":"Infinity"},{"$":"number","value":"-Infinity"},{"$":"number","value":"-0"}],"string":{"$":"string","value":"\"NUL \\u0000 and half a pair \\ud800\""},"undefined":[{"$":"undefined"}],"object":{"$":"object","value":[["$","Date"],["value","no date"]]},"map":{"$":"Map","value":[[{"$":"bigint","value":"1"},{"$":"Set","value":["a",{"$":"Date","value":"1970-01-01T00:00:00.000Z"}]}]]},"bytes":{"$":"Uint8Array","value":"AH//"},"buffer":{"$":"Buffer","value":"YnVmZmVy"},"money":{"$":"codec:money","value":{"$":"bigint","value":"1999"}},"missing":{"$":"undefined"},"dictionary":{"$":"dictionary","value":{"key":1}}}', 1797735892585);

INSERT INTO public.aftercommit_migrations VALUES
	(1);

INSERT INTO public.aftercommit_removals VALUES
	('7', 'cart', 4);

INSERT INTO public.aftercommit_snapshots VALUES
	('journal', 'kinds', 2, 1, '{"entries":[{"plain":{"text":"Zoë 🛒 \\ '' \"\n","number":1.5,"flag":true,"nothing":null,"list":[1]},"dates":[{"$":"Date","value":"2001-02-03T04:05:06.789Z"},{"$":"Date","value":null}],"bigint":{"$":"bigint","value":"1180591620717411303424"},"numbers":[{"$":"number","value":"NaN"},{"$":"number","value":"Infinity"},{"$":"number","value":"-Infinity"},{"$":"number","value":"-0"}],"string":{"$":"string","value":"\"NUL \\u0000 and half a pair \\ud800\""},"undefined":[{"$":"undefined"}],"object":{"$":"object","value":[["$","Date"],["value","no date"]]},"map":{"$":"Map","value":[[{"$":"bigint","value":"1"},{"$":"Set","value":["a",{"$":"Date","value":"1970-01-01T00:00:00.000Z"}]}]]},"bytes":{"$":"Uint8Array","value":"AH//"},"buffer":{"$":"Buffer","value":"YnVmZmVy"},"money":{"$":"codec:money","value":{"$":"bigint","value":"1999"}}},"second"]}', '7b6f4f2dc1689ab3b1069c4f8225ecbe111da8d3b38edebd0b4e1e6b6f5820f6');

INSERT INTO public.aftercommit_subscription_holds VALUES
	('behind', 'journal', 'Zoë 🛒', 22, 1, 3, '804cf18f-097b-4577-b399-87604cc362cb', 'Written', 1, NULL, '[Error: refused]');

INSERT INTO public.aftercommit_subscription_partitions VALUES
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
	('behind', 22, 5, NULL),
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
	('plain', 0, 5, 'killed'),
	('behind', 63, 5, NULL),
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
	('plain', 1, 5, 'killed'),
	('plain', 2, 5, 'killed'),
	('plain', 3, 5, 'killed'),
	('plain', 4, 5, 'killed'),
	('plain', 5, 5, 'killed'),
	('plain', 6, 5, 'killed'),
	('plain', 7, 5, 'killed'),
	('plain', 8, 5, 'killed'),
	('plain', 9, 5, 'killed'),
	('plain', 10, 5, 'killed'),
	('plain', 11, 5, 'killed'),
	('plain', 12, 5, 'killed'),
	('plain', 13, 5, 'killed'),
	('plain', 14, 5, 'killed'),
	('plain', 15, 5, 'killed'),
	('plain', 16, 5, 'killed'),
	('plain', 17, 5, 'killed'),
	('plain', 18, 5, 'killed'),
	('plain', 19, 5, 'killed'),
	('plain', 20, 5, 'killed'),
	('plain', 21, 5, 'killed'),
	('plain', 22, 5, 'killed'),
	('plain', 23, 5, 'killed'),
	('plain', 24, 5, 'killed'),
	('plain', 25, 5, 'killed'),
	('plain', 26, 5, 'killed'),
	('plain', 27, 5, 'killed'),
	('plain', 28, 5, 'killed'),
	('plain', 29, 5, 'killed'),
	('plain', 30, 5, 'killed'),
	('plain', 31, 5, 'killed'),
	('plain', 32, 5, 'killed'),
	('plain', 33, 5, 'killed'),
	('plain', 34, 5, 'killed'),
	('plain', 35, 5, 'killed'),
	('plain', 37, 5, 'killed'),
	('plain', 38, 5, 'killed'),
	('plain', 39, 5, 'killed'),
	('plain', 40, 5, 'killed'),
	('plain', 41, 5, 'killed'),
	('plain', 42, 5, 'killed'),
	('plain', 43, 5, 'killed'),
	('plain', 44, 5, 'killed'),
	('plain', 45, 5, 'killed'),
	('plain', 46, 5, 'killed'),
	('plain', 47, 5, 'killed'),
	('plain', 48, 5, 'killed'),
	('plain', 49, 5, 'killed'),
	('plain', 50, 5, 'killed'),
	('plain', 51, 5, 'killed'),
	('plain', 52, 5, 'killed'),
	('plain', 53, 5, 'killed'),
	('plain', 54, 5, 'killed'),
	('plain', 55, 5, 'killed'),
	('plain', 56, 5, 'killed'),
	('plain', 57, 5, 'killed'),
	('plain', 58, 5, 'killed'),
	('plain', 59, 5, 'killed'),
	('plain', 60, 5, 'killed'),
	('plain', 61, 5, 'killed'),
	('plain', 62, 5, 'killed'),
	('plain', 63, 5, 'killed'),
	('plain', 36, 5, 'killed');

INSERT INTO public.aftercommit_subscription_workers VALUES
	('plain', 'killed', 'active', 1);

INSERT INTO public.aftercommit_subscriptions VALUES
	('behind', '["Written"]', 1797735892594),
	('plain', NULL, 1797735892717);

SELECT pg_catalog.setval('public.aftercommit_events_sequence_seq', 6, true);

ALTER TABLE ONLY public.aftercommit_events
    ADD CONSTRAINT aftercommit_events_pk PRIMARY KEY (aggregate_type, aggregate_id, version);

ALTER TABLE ONLY public.aftercommit_idempotency_keys
    ADD CONSTRAINT aftercommit_idempotency_keys_pkey PRIMARY KEY (key);

ALTER TABLE ONLY public.aftercommit_migrations
    ADD CONSTRAINT aftercommit_migrations_pkey PRIMARY KEY (version);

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

