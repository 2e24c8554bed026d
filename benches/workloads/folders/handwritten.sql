-- The rival for folders.sql: `read` on documents, without pg_rights, in five forms.
-- The user is `SET folders.user_id = 2`.
\set ON_ERROR_STOP on
CREATE FUNCTION folders.me() RETURNS bigint LANGUAGE sql STABLE PARALLEL SAFE
RETURN current_setting('folders.user_id')::bigint;

CREATE FUNCTION folders.my_folders() RETURNS uuid[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(
        WITH RECURSIVE reach(id, sticky) AS (
            SELECT e.target, e.sticky
            FROM folders.members m JOIN folders.folder_entries e USING (group_id)
            WHERE m.user_id = folders.me()
            UNION
            SELECT f.id, r.sticky FROM reach r,
                 LATERAL (SELECT id FROM folders.tree
                          WHERE parent_id = r.id AND (r.sticky OR NOT private) OFFSET 0) f)
        SELECT id FROM reach);
END $$;

-- The statistics know only user 4, and would have every user read the whole table.
CREATE FUNCTION folders.my_documents() RETURNS uuid[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET enable_seqscan = off AS $$
BEGIN
    RETURN ARRAY(SELECT target FROM folders.document_entries WHERE user_id = (SELECT folders.me()));
END $$;

-- Sets hashed once per query: best for users who see a lot.
CREATE VIEW folders.by_hash AS SELECT * FROM public.documents
WHERE folder_id IN (SELECT unnest(folders.my_folders()))
   OR owner_id = (SELECT folders.me())
   OR id IN (SELECT unnest(folders.my_documents()));

-- Folders hashed, and an index probe for each document: best for a page of a user with many entries.
CREATE VIEW folders.by_probe AS SELECT * FROM public.documents d
WHERE folder_id IN (SELECT unnest(folders.my_folders()))
   OR owner_id = (SELECT folders.me())
   OR EXISTS (SELECT FROM folders.document_entries
              WHERE user_id = (SELECT folders.me()) AND target = d.id OFFSET 0);

-- Arrays as index keys: best for users who see little.
CREATE VIEW folders.by_index AS SELECT * FROM public.documents
WHERE folder_id = ANY ((SELECT folders.my_folders())::uuid[])
   OR owner_id = (SELECT folders.me())
   OR id = ANY ((SELECT folders.my_documents())::uuid[]);

-- The same, fenced so that ORDER BY … LIMIT cannot talk the planner out of the indexes.
CREATE VIEW folders.by_index_first AS SELECT * FROM folders.by_index OFFSET 0;

-- A walk up the tree for each row: best for a few rows.
CREATE FUNCTION folders.may_read(document uuid, folder uuid, owner bigint)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    me bigint := folders.me();
    mine bigint[] := ARRAY(SELECT group_id FROM folders.members WHERE user_id = me);
BEGIN
    RETURN owner = me
        OR EXISTS (SELECT FROM folders.document_entries WHERE user_id = me AND target = document)
        OR EXISTS (
            WITH RECURSIVE up AS (
                SELECT id, parent_id, private, false AS cut FROM folders.tree WHERE id = folder
                UNION ALL
                SELECT f.id, f.parent_id, f.private, up.cut OR up.private
                FROM up JOIN folders.tree f ON f.id = up.parent_id)
            SELECT FROM up, LATERAL (SELECT * FROM folders.folder_entries WHERE target = up.id OFFSET 0) e
            WHERE e.group_id = ANY (mine) AND (e.sticky OR NOT up.cut));
END $$;
CREATE VIEW folders.by_row AS SELECT * FROM public.documents WHERE folders.may_read(id, folder_id, owner_id);
