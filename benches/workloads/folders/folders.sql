-- A document store as plain tables, with no pg_rights in it: uuid keys, and rights that come down
-- through parent rows. Run: psql -v rows=1000000 -v seed=0.1 -f folders.sql
-- Per million documents: 100,000 folders 12 deep, 10,000 users, 120,000 entries.
-- Users 1 to 4 are fixed: 1 reads most documents, 2 about 0.1%, 3 none, and 4 a tenth of them,
-- each by an entry of its own.
\set ON_ERROR_STOP on
SELECT :rows / 10 AS folders, ceil(:rows / 10 / 4095.0) AS tops, :rows / 100 AS users,
       :rows / 2000 AS groups, setseed(:seed) AS seeded \gset

CREATE SCHEMA folders;
CREATE FUNCTION folders.pick(low bigint, high bigint) RETURNS bigint
LANGUAGE sql VOLATILE RETURN low + floor(random() * (high - low + 1))::bigint;
CREATE FUNCTION folders.folder(n bigint) RETURNS uuid
LANGUAGE sql STABLE RETURN md5('folder' || n::text)::uuid;
CREATE FUNCTION folders.document(n bigint) RETURNS uuid
LANGUAGE sql STABLE RETURN md5(n::text)::uuid;

CREATE TABLE folders.users AS SELECT i::bigint AS id FROM generate_series(1, :users) i;
CREATE TABLE folders.groups AS SELECT i::bigint AS id FROM generate_series(1, :groups) i;
CREATE TABLE folders.members AS
SELECT DISTINCT id AS user_id, folders.pick(3, :groups) AS group_id
FROM folders.users, generate_series(1, 3) WHERE id > 4
UNION ALL VALUES (1, 1), (2, 2);

-- Binary trees: one of 12 levels has 4,095 folders.
CREATE TABLE folders.tree AS
SELECT folders.folder(i) AS id,
       CASE WHEN i > :tops THEN folders.folder((i - :tops + 1) / 2) END AS parent_id,
       i > :tops * 15 AND i <= :folders - :folders / 1000 AND random() < 0.02 AS private
FROM generate_series(1, :folders) i;

CREATE TABLE public.folders AS SELECT id, parent_id, md5(id::text) AS name FROM folders.tree;
CREATE TABLE public.documents AS
SELECT folders.document(i) AS id, folders.folder(folders.pick(1, :folders)) AS folder_id,
       folders.pick(5, :users) AS owner_id,
       timestamptz '2020-01-01 00:00+00' + random() * interval '2000 days' AS created_at,
       md5('title' || i) AS title
FROM generate_series(1, :rows) i;

-- Groups have entries on folders, and user 4 on documents.
CREATE TABLE folders.folder_entries AS
SELECT folders.folder(folders.pick(:tops + 1, :folders)) AS target,
       folders.pick(3, :groups) AS group_id, random() < 0.1 AS sticky
FROM generate_series(1, :folders / 5)
UNION ALL SELECT folders.folder(i), 1, false FROM generate_series(1, :tops) i
UNION ALL SELECT folders.folder(:folders - i), 2, false FROM generate_series(0, :folders / 1000 - 1) i;
CREATE TABLE folders.document_entries AS
SELECT folders.document(i) AS target, 4::bigint AS user_id FROM generate_series(1, :rows, 10) i;

ALTER TABLE public.folders ADD PRIMARY KEY (id);
CREATE INDEX ON public.folders (parent_id);
ALTER TABLE public.documents ADD PRIMARY KEY (id);
CREATE INDEX ON public.documents (folder_id);
CREATE INDEX ON public.documents (owner_id);
CREATE INDEX ON public.documents (created_at);
ALTER TABLE folders.tree ADD PRIMARY KEY (id);
CREATE INDEX ON folders.tree (parent_id) INCLUDE (id, private);
CREATE INDEX ON folders.members (user_id, group_id);
CREATE INDEX ON folders.folder_entries (group_id) INCLUDE (target, sticky);
CREATE INDEX ON folders.folder_entries (target);
CREATE INDEX ON folders.document_entries (user_id, target);
VACUUM ANALYZE;
