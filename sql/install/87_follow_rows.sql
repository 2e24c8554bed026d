
-- The trigger on a followed table, and what it does for each inserted, updated or deleted row (see
-- 85_follow.sql).

CREATE FUNCTION rights._follow_member(tbl regclass, item jsonb, more integer) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    membership record;
    copies_left integer;
BEGIN
    SELECT item ->> 'key' AS reference, item ->> 'parent' AS container INTO membership;
    IF membership.reference IS NULL OR membership.container IS NULL THEN
        RETURN;
    END IF;
    INSERT INTO rights._followed AS f
    VALUES (tbl, membership.reference, membership.container, 'members', more)
    ON CONFLICT ON CONSTRAINT _followed_by_reference DO UPDATE SET copies = f.copies + more
    RETURNING f.copies INTO copies_left;
    IF copies_left = 0 THEN
        DELETE FROM rights._followed f
        WHERE (f.reference, f.container, f.source)
            = (membership.reference, membership.container, tbl);
    END IF;

    IF NOT rights._follow_holds(membership.container, membership.reference) THEN
        DELETE FROM rights._waiting w
        WHERE (w.reference, w.step, w.container)
            = (membership.reference, 'link', membership.container);
        PERFORM rights.unlink(l.container, l.member) FROM rights._link l
        WHERE (l.container, l.member) = (membership.container, membership.reference);
    ELSIF more < 0 THEN
        RETURN;
    -- A user is linked at once if it can be. A group always waits for the statement's other rows,
    -- since they may remove a membership with which this one would make a cycle.
    ELSIF membership.reference ^@ 'user:'
          AND rights._follow_obstacles('link', membership.reference, membership.container) IS NULL
    THEN
        PERFORM rights._follow_take('link', membership.reference, membership.container);
    ELSE
        PERFORM rights._follow_wait('link', membership.reference, membership.container);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_member IS
    'Internal: counts more or fewer rows that hold a membership, and links or unlinks to match.';

CREATE FUNCTION rights._follow_create(item jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reference text := item ->> 'key';
    parent text := item ->> 'parent';
BEGIN
    -- A pool whose parent does not exist yet starts under the root, and is moved later.
    IF NOT rights._follow_exists(parent) AND parent IS NOT NULL THEN
        PERFORM rights._follow_wait('move', reference, parent);
        parent := NULL;
    END IF;
    PERFORM rights.create(reference, parent => parent, private => (item ->> 'private')::boolean,
                          label => item ->> 'label');
END $$;
COMMENT ON FUNCTION rights._follow_create IS 'Internal: makes the user, group or pool of a row.';

CREATE FUNCTION rights._follow_alter(before jsonb, after jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target text := after ->> 'key';
BEGIN
    IF before -> 'label' <> after -> 'label' THEN
        PERFORM rights.configure(target, jsonb_build_object('label', after -> 'label'));
    END IF;
    IF before -> 'private' <> after -> 'private' THEN
        PERFORM rights.set_private(target, coalesce((after ->> 'private')::boolean, false));
    END IF;
    -- A move always waits for the statement's other rows, since one of them may still take over the
    -- key of the new parent.
    IF before -> 'parent' <> after -> 'parent' THEN
        DELETE FROM rights._waiting WHERE reference = target AND step = 'move';
        PERFORM rights._follow_wait('move', target, coalesce(after ->> 'parent', 'pool:/'));
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_alter IS
    'Internal: follows a change to the label, private flag or parent of a row.';

CREATE FUNCTION rights._follow_drop(tbl regclass, target text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM rights._followed WHERE (reference, container, source) = (target, '', tbl);
    DELETE FROM rights._waiting WHERE reference = target AND step = 'move';
    IF EXISTS (SELECT FROM rights._node WHERE parent = target) THEN
        PERFORM rights._follow_wait('drop', target, '');
    ELSIF rights._follow_exists(target) THEN
        PERFORM rights.drop(target);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_drop IS
    'Internal: drops the user, group or pool of a row; a pool waits until it has no children.';

-- See src/api/change/rename.rs.
CREATE FUNCTION rights._follow_new_key(old_reference text, new_reference text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_new_key_wrapper';
COMMENT ON FUNCTION rights._follow_new_key IS
    'Internal: moves all that a user, group or pool has from its old key to its new one.';

CREATE FUNCTION rights._follow_rename(tbl regclass, was text, becomes text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM rights.create(becomes);
    PERFORM rights._follow_new_key(was, becomes);
    -- A pool that waits for its parent goes on waiting under its new key.
    PERFORM rights._follow_wait('move', becomes, container)
    FROM rights._waiting WHERE reference = was AND step = 'move';
    PERFORM rights._follow_drop(tbl, was);
END $$;
COMMENT ON FUNCTION rights._follow_rename IS
    'Internal: gives a user, group or pool a new key, and leaves nothing under the old one.';

CREATE FUNCTION rights._follow_node(tbl regclass, kind text, before jsonb, after jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    old_reference text := before ->> 'key';
    new_reference text := after ->> 'key';
BEGIN
    -- A row that was written while the triggers did not fire has no node of its own, and a node
    -- with its key may be somebody else's. So that node is left alone, and a new key counts as an
    -- insert.
    IF NOT EXISTS (SELECT FROM rights._followed
                   WHERE (reference, container, source) = (old_reference, '', tbl))
    THEN
        IF old_reference = new_reference THEN
            RETURN;
        END IF;
        old_reference := NULL;
    END IF;

    IF new_reference IS NULL THEN
        PERFORM rights._follow_drop(tbl, old_reference) WHERE old_reference IS NOT NULL;
        RETURN;
    ELSIF old_reference IS NULL THEN
        PERFORM rights._follow_create(after);
    ELSE
        PERFORM rights._follow_rename(tbl, old_reference, new_reference)
        WHERE old_reference <> new_reference;
        PERFORM rights._follow_alter(before, after);
    END IF;
    INSERT INTO rights._followed VALUES (tbl, new_reference, '', kind, 1) ON CONFLICT DO NOTHING;
END $$;
COMMENT ON FUNCTION rights._follow_node IS
    'Internal: follows the insert, update or delete of a row that is a user, group or pool.';

CREATE FUNCTION rights._follow_remove(gone rights._followed) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF gone.kind = 'members' THEN
        PERFORM rights._follow_member(
            gone.source, jsonb_build_object('key', gone.reference, 'parent', gone.container),
            -gone.copies);
    ELSE
        PERFORM rights._follow_drop(gone.source, gone.reference);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_remove IS 'Internal: takes out what a table no longer holds.';

CREATE FUNCTION rights._follow_trigger() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off AS $$
DECLARE
    mirror rights._mirror;
    old_item jsonb;
    new_item jsonb;
BEGIN
    SELECT * INTO mirror FROM rights._mirror WHERE source = TG_RELID AND kind = TG_ARGV[0];
    IF NOT FOUND THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('table %s is followed, but trigger "pg_rights_follow_%s" is gone',
                             TG_RELID::regclass, TG_ARGV[0]),
            HINT = format('Call rights.follow_%s again, or rights.unfollow.', TG_ARGV[0]);
    END IF;

    IF TG_LEVEL = 'STATEMENT' THEN
        IF TG_OP = 'TRUNCATE' THEN
            PERFORM rights._follow_remove(f) FROM rights._followed f
            WHERE f.source::bigint = TG_RELID::bigint AND f.kind = TG_ARGV[0];
        END IF;
        PERFORM rights._follow_settle(last_chance => false);
        RETURN NULL;
    END IF;

    EXECUTE format('SELECT %s, %s',
                   rights._follow_expression(mirror.key_kind, mirror.columns, '($1)'),
                   rights._follow_expression(mirror.key_kind, mirror.columns, '($2)'))
    INTO old_item, new_item USING OLD, NEW;
    IF mirror.kind = 'members' THEN
        PERFORM rights._follow_member(TG_RELID, old_item, -1);
        PERFORM rights._follow_member(TG_RELID, new_item, 1);
    ELSE
        PERFORM rights._follow_node(TG_RELID, mirror.kind, old_item, new_item);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION rights._follow_trigger IS 'Internal: the trigger function of a followed table.';
