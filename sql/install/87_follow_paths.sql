
-- Pools whose tree is kept as paths (see 85_follow.sql). A row's parent is the row with the longest
-- path that is a proper prefix of its own.
--
-- The trigger may not query the table, so rights._followed has a copy of each path. It ends in the
-- separator, which makes any prefix one of whole steps. It is in UTF-8, where no byte is 0xff, so the
-- paths below a path p are those between p and p || 0xff.
--
-- A row trigger only stores the path, and leaves a 'path' step for that pool and for each child that
-- it had. Those are taken once the statement has written all its rows. So an UPDATE of a whole
-- subtree's paths moves only the pool at its top, and the work is linear in the rows and their children.

CREATE FUNCTION rights._follow_path(mirror rights._mirror, path text) RETURNS bytea
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    separator text := coalesce(mirror.options ->> 'separator', '');
    stored bytea := convert_to(
        CASE WHEN right(path, length(separator)) = separator THEN path ELSE path || separator END, 'UTF8');
BEGIN
    -- An index entry holds little more.
    IF length(stored) > 2000 THEN
        RAISE program_limit_exceeded USING MESSAGE = format(
            'a path in column "%s" of table %s is longer than 2000 bytes',
            mirror.columns ->> 'path', mirror.source),
            HINT = 'Use shorter steps, such as ids, or follow the tree by a parent column.';
    END IF;
    RETURN stored;
END $$;
COMMENT ON FUNCTION rights._follow_path IS 'Internal: a path as it is stored.';

-- If one transaction inserted /a/b while another inserted /a/b/c, neither would see the other's row, and
-- c would stay under a. So each first updates one row that stands for the whole table. That waits for
-- the other transaction, and fails with 40001 in a snapshot that cannot see it. "copies" is there to
-- tell that this transaction has updated the row already.
CREATE FUNCTION rights._follow_lock_paths(mirror rights._mirror) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO rights._followed AS f
    VALUES (mirror.source, '', '', mirror.name, pg_current_xact_id()::text::bigint % 2147483647)
    ON CONFLICT ON CONSTRAINT _followed_by_reference
    DO UPDATE SET copies = excluded.copies WHERE f.copies <> excluded.copies;
END $$;
COMMENT ON FUNCTION rights._follow_lock_paths IS
    'Internal: keeps other transactions from changing the paths of a table.';

CREATE FUNCTION rights._follow_path_parent(tbl regclass, below bytea) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    parent text;
BEGIN
    -- Each prefix is looked up by itself. A search for the nearest path would have to pass all the
    -- paths that this transaction has replaced, again for each row.
    FOR bytes IN REVERSE coalesce(length(below), 0) - 1 .. 1 LOOP
        parent := (SELECT reference FROM rights._followed
                   WHERE source::integer = tbl::integer AND path = substr(below, 1, bytes) LIMIT 1);
        EXIT WHEN parent IS NOT NULL;
    END LOOP;
    RETURN coalesce(parent, 'pool:/');
END $$;
COMMENT ON FUNCTION rights._follow_path_parent IS
    'Internal: the pool with the longest path that is a proper prefix of that one, or the root.';

CREATE FUNCTION rights._follow_path_children(tbl regclass, above bytea) RETURNS SETOF text
LANGUAGE plpgsql STABLE ROWS 10 SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    child record;
    passed bytea := above;
BEGIN
    -- The first path below is a child's. So is the first one after all that is below that child.
    LOOP
        SELECT reference, path INTO child FROM rights._followed
        WHERE source::integer = tbl::integer AND path > passed AND path < above || decode('ff', 'hex')
        ORDER BY path LIMIT 1;
        EXIT WHEN NOT FOUND;
        RETURN NEXT child.reference;
        passed := child.path || decode('ff', 'hex');
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_path_children IS 'Internal: the pools directly below that path.';

CREATE FUNCTION rights._follow_same_path(tbl regclass, pool text) RETURNS text[]
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    own_path bytea := (SELECT path FROM rights._followed
                       WHERE (reference, container, source, kind) = (pool, '', tbl, 'pools'));
BEGIN
    RETURN (SELECT ARRAY[reference] FROM rights._followed
            WHERE source::integer = tbl::integer AND path = own_path AND reference <> pool LIMIT 1);
END $$;
COMMENT ON FUNCTION rights._follow_same_path IS
    'Internal: another pool with the same path, as the obstacle of a step, or NULL.';

CREATE FUNCTION rights._follow_create_by_path(mirror rights._mirror, item jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- A writer's right is asked of the true parent, which a later row of the statement may be.
    IF rights._follow_is_judged() AND NOT rights._follow_exists(item ->> 'key') THEN
        PERFORM rights._follow_wait('path', item ->> 'key', mirror.source::oid::text, item);
    ELSE
        PERFORM rights._follow_create(item || jsonb_build_object('parent',
            rights._follow_path_parent(mirror.source, rights._follow_path(mirror, item ->> 'path'))));
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_create_by_path IS 'Internal: makes the pool of a row that has a path.';

CREATE FUNCTION rights._follow_leave_path(tbl regclass, pool text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- The history does not show a change of path, so the steps that await one are woken here. The
    -- pool's own step may have awaited a row with its old path.
    UPDATE rights._waiting SET round = rights._follow_round(), awaits = NULL WHERE awaits @> ARRAY[pool];
    UPDATE rights._waiting SET round = rights._follow_round(), awaits = NULL
    WHERE reference = pool AND step = 'path' AND round IS NULL;
    PERFORM rights._follow_wait('path', ref, tbl::oid::text) FROM rights._node WHERE parent = pool;
END $$;
COMMENT ON FUNCTION rights._follow_leave_path IS
    'Internal: has all that relied on the old path of a pool look again.';

CREATE FUNCTION rights._follow_set_path(mirror rights._mirror, item jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    pool text := item ->> 'key';
    new_path bytea := rights._follow_path(mirror, item ->> 'path');
BEGIN
    UPDATE rights._followed SET path = new_path
    WHERE (reference, container, source, kind) = (pool, '', mirror.source, mirror.name)
      AND path IS DISTINCT FROM new_path;
    IF FOUND OR new_path IS NULL THEN
        PERFORM rights._follow_wait('path', pool, mirror.source::oid::text);
        PERFORM rights._follow_leave_path(mirror.source, pool);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_set_path IS 'Internal: stores the path of a row, and notes what may move.';

CREATE FUNCTION rights._follow_move(pool text, new_parent text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM rights._waiting WHERE reference = pool AND step = 'move' AND container <> new_parent;
    IF (SELECT parent FROM rights._node WHERE ref = pool) <> new_parent THEN
        PERFORM rights._follow_wait('move', pool, new_parent);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_move IS 'Internal: has a pool moved, unless it has that parent already.';

CREATE FUNCTION rights._follow_place(tbl regclass, pool text, item_to_create jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    own_path bytea;
    parent text;
BEGIN
    SELECT path INTO own_path FROM rights._followed
    WHERE (reference, container, source, kind) = (pool, '', tbl, 'pools');
    IF NOT FOUND THEN
        RETURN;
    END IF;
    IF rights._follow_same_path(tbl, pool) IS NOT NULL THEN
        RAISE unique_violation USING
            MESSAGE = format('two rows of table %s have the path "%s"', tbl, convert_from(own_path, 'UTF8')),
            DETAIL = 'The rows below that path would have two parents.',
            HINT = 'Give one of them another path.';
    END IF;

    parent := rights._follow_path_parent(tbl, own_path);
    IF item_to_create IS NULL THEN
        PERFORM rights._follow_move(pool, parent);
    ELSE
        PERFORM rights._follow_wait('create', pool, parent, item_to_create);
    END IF;
    PERFORM rights._follow_move(child, pool) FROM rights._follow_path_children(tbl, own_path) child;
END $$;
COMMENT ON FUNCTION rights._follow_place IS
    'Internal: puts a pool under the parent that its path gives, and its children under it.';
