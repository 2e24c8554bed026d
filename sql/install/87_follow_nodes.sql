
-- Mirrors whose rows are users, groups, pools or collections (see 85_follow.sql).

CREATE FUNCTION rights._follow_create_under(parent text, item jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM rights.create(item ->> 'key', parent => parent, private => (item ->> 'private')::boolean,
                          label => item ->> 'label',
                          owner => CASE WHEN rights._follow_exists(item ->> 'owner') THEN item ->> 'owner' END);
END $$;
COMMENT ON FUNCTION rights._follow_create_under IS 'Internal: makes the user, group or pool of a row now.';

CREATE FUNCTION rights._follow_create(item jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reference text := item ->> 'key';
    parent text := item ->> 'parent';
BEGIN
    IF parent IS NULL OR rights._follow_exists(parent) THEN
        PERFORM rights._follow_create_under(parent, item);
    -- A pool whose parent does not exist yet starts under the root, and is moved later. But a writer
    -- may have no right to make one there, so in a checked mirror the pool itself waits.
    ELSIF rights._follow_is_judged() AND NOT rights._follow_exists(reference) THEN
        PERFORM rights._follow_wait('create', reference, parent, item);
    ELSE
        PERFORM rights._follow_wait('move', reference, parent);
        PERFORM rights._follow_create_under(NULL, item);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_create IS
    'Internal: makes the user, group or pool of a row, whether or not its parent is there yet.';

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

CREATE FUNCTION rights._follow_drop(mirror rights._mirror, target text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    actor text := rights._follow_actor();
BEGIN
    DELETE FROM rights._followed
    WHERE (reference, container, source, kind) = (target, '', mirror.source, mirror.name);
    DELETE FROM rights._waiting WHERE reference = target AND step IN ('move', 'create', 'path');
    IF mirror.columns ? 'path' THEN
        PERFORM rights._follow_leave_path(mirror.source, target);
    END IF;
    IF NOT rights._follow_exists(target) THEN
        RETURN;
    END IF;
    -- The writer is judged now, since the cascades of this delete may take away their rights.
    IF rights._follow_is_judged() THEN
        PERFORM rights._follow_require('drop', target) WHERE NOT rights._follow_may_delete(target, target);
        PERFORM rights._follow_pass();
    END IF;
    -- The cascade of this delete reaches a followed table of collections only after this trigger.
    IF mirror.kind = 'users' THEN
        PERFORM rights._follow_disown(target);
    END IF;
    IF EXISTS (SELECT FROM rights._node WHERE parent = target) THEN
        PERFORM rights._follow_wait('drop', target, '');
    ELSE
        PERFORM rights.drop(target);
    END IF;
    PERFORM rights._follow_act_as(actor);
END $$;
COMMENT ON FUNCTION rights._follow_drop IS
    'Internal: drops the user, group or pool of a row; a pool waits until it has no children.';

-- See src/api/change/rename.rs.
CREATE FUNCTION rights._follow_new_key(old_reference text, new_reference text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_new_key_wrapper';
COMMENT ON FUNCTION rights._follow_new_key IS
    'Internal: moves all that a user, group or pool has from its old key to its new one.';

CREATE FUNCTION rights._follow_rename(mirror rights._mirror, was text, becomes text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    waiting rights._waiting;
BEGIN
    -- All its rights go to the new key, which may be the name of the writer's own role.
    IF rights._follow_is_judged() THEN
        PERFORM rights._follow_require('rename', was);
        PERFORM rights._follow_pass();
    END IF;
    PERFORM rights.create(becomes);
    PERFORM rights._follow_note_former_owner(was) WHERE mirror.kind = 'users';
    PERFORM rights._follow_new_key(was, becomes);
    -- A pool that waits for its parent goes on waiting under its new key, for the same actors.
    FOR waiting IN SELECT * FROM rights._waiting WHERE reference = was AND step = 'move' LOOP
        PERFORM rights._follow_wait('move', becomes, waiting.container);
        UPDATE rights._waiting SET actors = waiting.actors
        WHERE (reference, step, container) = (becomes, 'move', waiting.container);
    END LOOP;
    PERFORM rights._follow_drop(mirror, was);
END $$;
COMMENT ON FUNCTION rights._follow_rename IS
    'Internal: gives a user, group or pool a new key, and leaves nothing under the old one.';

CREATE FUNCTION rights._follow_nodes_row(mirror rights._mirror, before jsonb, after jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    old_reference text := before ->> 'key';
    new_reference text := after ->> 'key';
    changes_paths boolean := mirror.columns ? 'path' AND (
        before -> 'key' <> after -> 'key' OR before -> 'path' <> after -> 'path');
BEGIN
    IF changes_paths THEN
        PERFORM rights._follow_lock_paths(mirror);
    END IF;
    -- A row that was written while the triggers did not fire has no node of its own, and a node
    -- with its key may be somebody else's. So that node is left alone, and a new key counts as an
    -- insert.
    IF NOT EXISTS (SELECT FROM rights._followed WHERE (reference, container, source, kind)
                                                    = (old_reference, '', mirror.source, mirror.name))
    THEN
        IF old_reference = new_reference THEN
            RETURN;
        END IF;
        old_reference := NULL;
    -- A row whose pool still waits to be made starts afresh too.
    ELSIF EXISTS (SELECT FROM rights._waiting WHERE reference = old_reference AND item IS NOT NULL) THEN
        DELETE FROM rights._waiting WHERE reference = old_reference AND item IS NOT NULL;
        DELETE FROM rights._followed
        WHERE (reference, container, source, kind) = (old_reference, '', mirror.source, mirror.name);
        old_reference := NULL;
    END IF;

    IF new_reference IS NULL THEN
        PERFORM rights._follow_drop(mirror, old_reference) WHERE old_reference IS NOT NULL;
        RETURN;
    ELSIF old_reference IS NOT NULL THEN
        PERFORM rights._follow_rename(mirror, old_reference, new_reference)
        WHERE old_reference <> new_reference;
        PERFORM rights._follow_alter(before, after);
    ELSIF mirror.columns ? 'path' THEN
        PERFORM rights._follow_create_by_path(mirror, after);
    ELSE
        PERFORM rights._follow_create(after);
    END IF;
    INSERT INTO rights._followed VALUES (mirror.source, new_reference, '', mirror.name, 1)
    ON CONFLICT DO NOTHING;
    IF changes_paths OR mirror.columns ? 'path' AND old_reference IS NULL THEN
        PERFORM rights._follow_set_path(mirror, after);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_nodes_row IS
    'Internal: follows the insert, update or delete of a row that is a user, group or pool.';

CREATE FUNCTION rights._follow_nodes_load(mirror rights._mirror, items jsonb[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    item jsonb;
    stored_item jsonb;
BEGIN
    -- If the table was followed before, take out what it held then and no longer holds.
    PERFORM rights._follow_drop(mirror, reference)
    FROM (SELECT reference FROM rights._followed
          WHERE source::bigint = mirror.source::bigint AND kind = mirror.name AND reference <> ''
          EXCEPT
          SELECT kept ->> 'key' FROM unnest(items) kept) gone;
    DELETE FROM rights._followed WHERE source::bigint = mirror.source::bigint AND kind = mirror.name;
    PERFORM rights._follow_lock_paths(mirror) WHERE mirror.columns ? 'path';

    -- In the order of their paths, parents come before their children.
    FOR item IN
        SELECT value FROM unnest(items) WITH ORDINALITY listed (value, ordinal)
        WHERE value ->> 'key' IS NOT NULL ORDER BY value ->> 'path' COLLATE "C", ordinal
    LOOP
        IF rights._follow_holds('', item ->> 'key') THEN
            RAISE duplicate_object USING
                MESSAGE = format('"%s" already follows another table', item ->> 'key'),
                HINT = format('Give the keys of this table a prefix, as with prefixes => %L.',
                              jsonb_build_object(mirror.columns ->> 'key', (
                                  SELECT relname || '/' FROM pg_class WHERE oid = mirror.source)));
        END IF;
        SELECT jsonb_build_object('parent', nullif(parent, 'pool:/'), 'label', label,
                                  'private', concat(private))
        INTO stored_item FROM rights._node WHERE ref = item ->> 'key';
        IF FOUND THEN
            PERFORM rights._follow_alter(stored_item, item);
        ELSIF mirror.columns ? 'path' THEN
            PERFORM rights._follow_create_by_path(mirror, item);
        ELSE
            PERFORM rights._follow_create(item);
        END IF;
        INSERT INTO rights._followed VALUES (mirror.source, item ->> 'key', '', mirror.name, 1);
        IF mirror.columns ? 'path' THEN
            PERFORM rights._follow_set_path(mirror, item);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_nodes_load IS
    'Internal: makes pg_rights match the rows of a table, taking over what exists under their keys.';
