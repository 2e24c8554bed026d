
-- Mirrors whose rows put protected rows in collections (see 85_follow.sql). The item's key is the
-- protected row, and its parent the collection. Their rows are counted and loaded as memberships are.
--
-- A link whose collection or row is missing waits, as the step 'put'. So does one whose row is hidden
-- from its writer, who could otherwise tell the two apart. If an end is still missing at the commit, a
-- writer who is judged is refused. Any other step is given up.
--
-- A row is left behind if it is counted in rights._followed, but has no link: it has outlived its
-- collection or its protected row, or that row never came. No load gives it to a later holder of the
-- key. A row that lacked only its collection, as a tag may, has no copies, and a later load takes it up.
--
-- The C functions are in src/api/change/followed_collections.rs.

CREATE FUNCTION rights._follow_row_exists("row" text, as_actor boolean) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_row_exists_wrapper';
COMMENT ON FUNCTION rights._follow_row_exists IS
    'Internal: whether a protected row has that very reference, and with as_actor whether the actor reads it.';

CREATE FUNCTION rights._follow_put_in(collection text, "row" text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_put_in_wrapper';
COMMENT ON FUNCTION rights._follow_put_in IS 'Internal: links a row into a collection, for a mirror.';

CREATE FUNCTION rights._follow_take_out(collection text, "row" text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_take_out_wrapper';
COMMENT ON FUNCTION rights._follow_take_out IS 'Internal: takes a row out of a collection, for a mirror.';

CREATE FUNCTION rights._follow_writers_find(collection text, linked text) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    outer_actor text := rights._follow_actor();
    actor text;
    is_found boolean := true;
BEGIN
    FOR actor IN
        SELECT unnest(actors) FROM rights._waiting WHERE (reference, step, container) = (linked, 'put', collection)
    LOOP
        PERFORM rights._follow_act_as(actor);
        is_found := is_found AND rights._follow_row_exists(linked, as_actor => true);
    END LOOP;
    PERFORM rights._follow_act_as(outer_actor);
    RETURN is_found;
END $$;
COMMENT ON FUNCTION rights._follow_writers_find IS 'Internal: whether all who wrote a waiting link read its row.';

CREATE FUNCTION rights._follow_take_put(collection text, linked text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM rights._follow_put_in(collection, linked);
    IF NOT rights._follow_exists(collection) AND rights._follow_row_exists(linked, as_actor => false) THEN
        UPDATE rights._followed SET copies = 0
        WHERE (reference, container) = (linked, collection) AND kind = 'links';
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_take_put IS 'Internal: makes a link that has waited, or gives it up.';

-- A new row is not in the history, so its own trigger calls this. A later trigger or statement may still
-- give the writer what the link takes, so a step that is refused here goes on waiting.
CREATE FUNCTION rights._follow_row_appeared(linked text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET pg_rights_mirror.actor = '' AS $$
DECLARE
    waiting rights._waiting;
BEGIN
    FOR waiting IN SELECT * FROM rights._waiting WHERE reference = linked AND step = 'put' LOOP
        BEGIN
            PERFORM rights._follow_try(waiting);
        EXCEPTION WHEN insufficient_privilege OR check_violation THEN
            NULL;
        END;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_row_appeared IS 'Internal: tries the links that wait for a new row.';

-- A new row may equal one that was left behind. If both were counted, the old row would keep the link
-- after the new one has gone. Since a delete cannot tell the two apart, deleting either then removes it.
-- So the old rows are set aside while the link lasts, and count as left behind again once it has gone.
CREATE FUNCTION rights._follow_forget_dormant(
    mirror rights._mirror, collection text, linked text, new_copies integer) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM rights._link WHERE (container, member) = (collection, linked))
       OR EXISTS (SELECT FROM rights._waiting WHERE (reference, step, container) = (linked, 'put', collection))
    THEN
        RETURN;
    END IF;
    UPDATE rights._followed SET copies = 0, set_aside = set_aside + copies
    WHERE (reference, container) = (linked, collection) AND kind = 'links' AND source <> mirror.source;
    UPDATE rights._followed SET copies = new_copies, set_aside = set_aside + copies - new_copies
    WHERE (reference, container, source, kind) = (linked, collection, mirror.source, 'links')
      AND copies <> new_copies;
END $$;
COMMENT ON FUNCTION rights._follow_forget_dormant IS
    'Internal: counts only the new rows for a link that neither exists nor waits.';

CREATE FUNCTION rights._follow_link(mirror rights._mirror, collection text, linked text, more integer)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    actor text := rights._follow_actor();
    is_linked boolean;
BEGIN
    PERFORM rights._follow_count(mirror, collection, linked, more);
    PERFORM rights._follow_forget_dormant(mirror, collection, linked, more) WHERE more > 0;

    IF more <= 0 THEN
        is_linked := EXISTS (SELECT FROM rights._link WHERE (container, member) = (collection, linked));
        -- Whoever may delete either end may delete the link first, as an ORM does. A row that gives
        -- nothing takes no right, whether its protected row is missing or hidden.
        IF is_linked AND rights._follow_is_judged() AND rights._follow_row_exists(linked, as_actor => false) THEN
            PERFORM rights._follow_require('unlink', collection, linked)
            WHERE NOT rights._follow_may_delete(linked, NULL)
              AND NOT rights._follow_may_delete(collection, NULL);
        END IF;
        PERFORM rights._follow_pass();
        IF NOT rights._follow_holds(collection, linked) THEN
            DELETE FROM rights._waiting WHERE (reference, step, container) = (linked, 'put', collection);
            PERFORM rights._follow_take_out(collection, linked) WHERE is_linked;
            UPDATE rights._followed SET copies = copies + set_aside, set_aside = 0
            WHERE (reference, container) = (linked, collection) AND set_aside <> 0;
        END IF;
    ELSIF rights._follow_exists(collection) AND rights._follow_row_exists(linked, as_actor => true) THEN
        PERFORM rights._follow_put_in(collection, linked);
    ELSE
        PERFORM rights._follow_wait('put', linked, collection);
    END IF;
    PERFORM rights._follow_act_as(actor);
END $$;
COMMENT ON FUNCTION rights._follow_link IS
    'Internal: counts more or fewer rows that hold a link, and links or unlinks to match.';

CREATE FUNCTION rights.follow_links(
    tbl regclass, container text, member text, member_kind text,
    prefixes jsonb DEFAULT NULL, checked boolean DEFAULT true) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    wanted text := lower(trim(member_kind));
    protected rights.tables;
BEGIN
    PERFORM rights._follow_authorize(tbl);
    SELECT * INTO protected FROM rights.tables WHERE lower(name) = wanted;
    IF NOT FOUND AND wanted NOT IN ('user', 'group', 'pool', 'collection', 'tag', 'objecttype', 'system') THEN
        RAISE undefined_object USING
            MESSAGE = format('member_kind "%s" is not a protected table', member_kind),
            HINT = 'Protect the table first, and give its name in rights.tables.';
    ELSIF protected.model IS DISTINCT FROM 'realms' OR protected.key IS NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('a collection cannot hold a member of kind "%s"', member_kind),
            HINT = 'It holds rows of realms tables that have a key. For groups, call rights.follow_members.';
    END IF;
    PERFORM rights._follow(
        tbl, 'links', protected.name, jsonb_build_object('key', member, 'parent', container),
        jsonb_build_object('kinds', '{"parent": "collection"}'::jsonb, 'prefixes', prefixes,
                           'checked', checked));
END $$;
COMMENT ON FUNCTION rights.follow_links IS
    'Puts a protected row in a collection for each row of a table, and follows its changes; container '
    'and member name columns, and member_kind is the protected table''s name.';
