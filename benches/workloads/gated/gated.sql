-- An inventory of many objecttypes in one table, for the `gated` model, with no pg_rights in it.
-- Run: psql -v rows=1000000 -v seed=0.1 -f gated.sql
-- 200 objecttypes, half of them with an ACL that is switched on; 20 groups; 1,000 users, each in one.
-- Users 1, 2 and 3 are fixed: 1 reads most objects, 2 those without an ACL, 3 none.
\set ON_ERROR_STOP on
SELECT setseed(:seed) AS seeded \gset

CREATE SCHEMA gated;
CREATE TABLE gated.groups AS SELECT i::bigint AS id, i <> 3 AS may_view FROM generate_series(1, 20) i;
CREATE TABLE gated.users AS
SELECT i::bigint AS id, (i - 1) % 20 + 1::bigint AS group_id FROM generate_series(1, 1000) i;
CREATE TABLE gated.types AS SELECT i::bigint AS id, i % 2 = 0 AS activated FROM generate_series(1, 200) i;

-- The groups that each objecttype lists with READ.
CREATE TABLE gated.readers AS
SELECT t.id AS type_id, g.id AS group_id FROM gated.types t, gated.groups g
WHERE CASE g.id WHEN 1 THEN t.id % 10 <> 0 WHEN 2 THEN false ELSE random() < 0.2 END;

CREATE TABLE public.objects AS
SELECT i::bigint AS id, 1 + floor(random() * 200)::bigint AS type_id,
       timestamptz '2020-01-01 00:00+00' + random() * interval '2000 days' AS created_at,
       md5(i::text) AS title
FROM generate_series(1, :rows) i;

ALTER TABLE public.objects ADD PRIMARY KEY (id);
CREATE INDEX ON public.objects (type_id);
CREATE INDEX ON public.objects (created_at);
ALTER TABLE gated.users ADD PRIMARY KEY (id);
VACUUM ANALYZE;
