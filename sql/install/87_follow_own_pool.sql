
-- Followed pools whose table is protected, with each row in its own pool (see 85_follow.sql). The write
-- check calls this before the row is stored (see src/api/check/own_pool.rs).

-- old_pool is the row's pool before an update of its key, and NULL for an insert.
CREATE FUNCTION rights._follow_own_pool(
    tbl regclass, "row" anyelement, old_pool text, OUT parent text, OUT private boolean)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    mirror rights._mirror;
    item jsonb;
BEGIN
    SELECT * INTO STRICT mirror FROM rights._mirror WHERE source = tbl AND name = 'pools';
    EXECUTE 'SELECT ' || rights._follow_expression(mirror, '($1)') INTO item USING "row";
    private := coalesce((item ->> 'private')::boolean, false);
    IF mirror.columns ? 'path' THEN
        parent := rights._follow_path_parent(tbl, rights._follow_path(mirror, item ->> 'path'));
        -- In a checked mirror, the pools of the statement's earlier rows are made only at its end.
        WHILE NOT rights._follow_exists(parent) LOOP
            parent := rights._follow_path_parent(tbl, (
                SELECT path FROM rights._followed
                WHERE (reference, container, source, kind) = (parent, '', tbl, 'pools')));
        END LOOP;
        -- The row is no longer at its old path then.
        IF parent = old_pool THEN
            parent := coalesce((SELECT n.parent FROM rights._node n WHERE ref = old_pool), 'pool:/');
        END IF;
    ELSE
        parent := coalesce(item ->> 'parent', 'pool:/');
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_own_pool IS
    'Internal: where the pool of a row that is being written will stand.';
