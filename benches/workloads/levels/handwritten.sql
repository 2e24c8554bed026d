-- The rival for levels.sql: one recursive query for the user's folders, used in three ways.
-- The user is `SET levels.user_id = 2`.
\set ON_ERROR_STOP on
CREATE FUNCTION levels.me() RETURNS bigint LANGUAGE sql STABLE PARALLEL SAFE
RETURN current_setting('levels.user_id')::bigint;

CREATE FUNCTION levels.my_folders() RETURNS bigint[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(
        WITH RECURSIVE reach(id) AS (
            SELECT e.target FROM levels.members m JOIN levels.folder_entries e USING (group_id)
            WHERE m.user_id = levels.me()
            UNION
            SELECT c.child_id FROM reach r,
                 LATERAL (SELECT child_id FROM levels.edges WHERE parent_id = r.id OFFSET 0) c)
        SELECT id FROM reach);
END $$;

CREATE FUNCTION levels.my_documents() RETURNS bigint[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(SELECT target FROM levels.document_entries WHERE user_id = levels.me());
END $$;

CREATE VIEW levels.by_hash AS SELECT * FROM public.documents
WHERE folder_id IN (SELECT unnest(levels.my_folders()))
   OR id IN (SELECT unnest(levels.my_documents()));

CREATE VIEW levels.by_index AS SELECT * FROM public.documents
WHERE folder_id = ANY ((SELECT levels.my_folders())::bigint[])
   OR id = ANY ((SELECT levels.my_documents())::bigint[]);

CREATE VIEW levels.by_index_first AS SELECT * FROM levels.by_index OFFSET 0;
