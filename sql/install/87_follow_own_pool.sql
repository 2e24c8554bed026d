
-- Followed pools whose table is protected, with each row in its own pool (see 85_follow.sql). The write
-- check calls this before the row is stored (see src/api/check/own_pool.rs).

-- old_pool is NULL for an insert. The last three results are for an unchecked mirror only. They compare
-- the row with its pool as it stands, since the write check does not get the old row's other columns.
CREATE FUNCTION rights._follow_own_pool(
    tbl regclass, "row" anyelement, old_pool text, OUT parent text, OUT private boolean,
    OUT moves boolean, OUT changes_private boolean, OUT displaced text[])
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    mirror rights._mirror;
    item jsonb;
    stored rights._node;
    old_path bytea;
    new_path bytea;
    same_path text;
BEGIN
    SELECT * INTO STRICT mirror FROM rights._mirror WHERE source = tbl AND name = 'pools';
    EXECUTE 'SELECT ' || rights._follow_expression(mirror, '($1)') INTO item USING "row";
    SELECT * INTO stored FROM rights._node WHERE ref = old_pool;
    private := coalesce((item ->> 'private')::boolean, false);
    IF mirror.columns ? 'path' THEN
        new_path := rights._follow_path(mirror, item ->> 'path');
        parent := rights._follow_path_parent(tbl, new_path);
        -- The row is no longer at its old path then.
        IF parent = old_pool THEN
            parent := coalesce(stored.parent, 'pool:/');
        END IF;
    ELSE
        parent := coalesce(item ->> 'parent', 'pool:/');
    END IF;
    IF mirror.options -> 'checked' = 'true' THEN
        RETURN;
    END IF;

    changes_private := mirror.columns ? 'private' AND private <> stored.private;
    moves := mirror.columns ? 'parent' AND parent <> stored.parent;
    old_path := (SELECT path FROM rights._followed
                 WHERE (reference, container, source, kind) = (old_pool, '', tbl, 'pools'));
    IF new_path IS NOT DISTINCT FROM old_path THEN
        RETURN;
    END IF;
    moves := parent <> stored.parent;
    same_path := (SELECT reference FROM rights._followed
                  WHERE source::integer = tbl::integer AND path = new_path LIMIT 1);
    -- An insert with a path that is taken displaces nothing: it fails, or becomes an update.
    IF old_pool IS NOT NULL OR same_path IS NULL THEN
        displaced := ARRAY(
            SELECT pool FROM (SELECT rights._follow_path_children(tbl, old_path)
                              UNION SELECT rights._follow_path_children(tbl, new_path)
                              UNION SELECT same_path) others (pool)
            WHERE pool <> coalesce(old_pool, ''));
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_own_pool IS
    'Internal: where the pool of a row that is being written will stand, and what that changes.';
