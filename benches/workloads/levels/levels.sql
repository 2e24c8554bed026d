-- Documents in a graph of folders, for the `levels` model, as plain tables with no pg_rights in them.
-- Run: psql -v rows=1000000 -v seed=0.1 -f levels.sql
-- Per million documents: 100,000 folders, a tenth with two parents, 10,000 users, 120,000 entries.
-- Users 1, 2 and 3 are fixed: 1 reads most documents, 2 about 0.1%, 3 none.
\set ON_ERROR_STOP on
SELECT :rows / 10 AS folders, :rows / 100 AS users, :rows / 2000 AS groups, setseed(:seed) AS seeded \gset

CREATE SCHEMA levels;
CREATE FUNCTION levels.pick(low bigint, high bigint) RETURNS bigint
LANGUAGE sql VOLATILE RETURN low + floor(random() * (high - low + 1))::bigint;

CREATE TABLE levels.users AS SELECT i::bigint AS id FROM generate_series(1, :users) i;
CREATE TABLE levels.groups AS SELECT i::bigint AS id FROM generate_series(1, :groups) i;
CREATE TABLE levels.members AS
SELECT DISTINCT id AS user_id, levels.pick(3, :groups) AS group_id
FROM levels.users, generate_series(1, 3) WHERE id > 3
UNION ALL VALUES (1, 1), (2, 2);

-- Ten top-level folders, four children each. A second parent is about as deep as the first.
CREATE TABLE public.folders AS
SELECT i::bigint AS id, CASE WHEN i > 10 THEN ((i - 11) / 4 + 1)::bigint END AS parent_id,
       md5(i::text) AS name
FROM generate_series(1, :folders) i;
CREATE TABLE levels.edges AS
SELECT parent_id, id AS child_id, false AS linked FROM public.folders WHERE parent_id IS NOT NULL
UNION ALL
SELECT levels.pick(parent_id / 2, parent_id - 1), id, true FROM public.folders
WHERE id % 10 = 0 AND parent_id > 1;

CREATE TABLE public.documents AS
SELECT i::bigint AS id, levels.pick(1, :folders) AS folder_id,
       timestamptz '2020-01-01 00:00+00' + random() * interval '2000 days' AS created_at,
       md5(i::text) AS title
FROM generate_series(1, :rows) i;

-- Groups have levels on folders, and users on documents. User 2's hold four or five folders each.
CREATE TABLE levels.folder_entries AS
SELECT levels.pick(11, :folders) AS target, levels.pick(3, :groups) AS group_id,
       (ARRAY['viewer', 'expander', 'editor', 'owner'])[levels.pick(1, 4)] AS level
FROM generate_series(1, :folders / 5)
UNION ALL SELECT i, 1, 'viewer' FROM generate_series(1, 8) i
UNION ALL SELECT :folders / 5 - i, 2, 'viewer' FROM generate_series(1, round(:folders / 5500.0)::int) i;
CREATE TABLE levels.document_entries AS
SELECT levels.pick(1, :rows) AS target, levels.pick(4, :users) AS user_id
FROM generate_series(1, :rows / 10);

ALTER TABLE public.folders ADD PRIMARY KEY (id);
CREATE INDEX ON public.folders (parent_id);
ALTER TABLE public.documents ADD PRIMARY KEY (id);
CREATE INDEX ON public.documents (folder_id);
CREATE INDEX ON public.documents (created_at);
CREATE INDEX ON levels.edges (parent_id, child_id);
CREATE INDEX ON levels.members (user_id, group_id);
CREATE INDEX ON levels.folder_entries (group_id, target);
CREATE INDEX ON levels.document_entries (user_id, target);
VACUUM ANALYZE;
