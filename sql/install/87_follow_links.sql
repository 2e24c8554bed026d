
-- Mirrors whose rows put protected rows in collections (see 85_follow.sql). The item's key is the
-- protected row, and its parent the collection. Their rows are counted and loaded as memberships are.
--
-- A link whose collection or row is missing waits, as the step 'put'. A new row is not in the history,
-- so a step that awaits one is tried again only at the commit. If an end is still missing then, a writer
-- who is judged is refused. Any other step is given up, and its row is dormant: it is counted in
-- rights._followed, but has no link. So is a row that outlives its collection or its protected row.
-- The C functions are in src/api/change/followed_collections.rs.

CREATE FUNCTION rights._follow_row_exists("row" text) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_row_exists_wrapper';
COMMENT ON FUNCTION rights._follow_row_exists IS 'Internal: whether a protected row has that very reference.';

CREATE FUNCTION rights._follow_put_in(collection text, "row" text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_put_in_wrapper';
COMMENT ON FUNCTION rights._follow_put_in IS 'Internal: links a row into a collection, for a mirror.';

CREATE FUNCTION rights._follow_take_out(collection text, "row" text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_take_out_wrapper';
COMMENT ON FUNCTION rights._follow_take_out IS 'Internal: takes a row out of a collection, for a mirror.';

-- A new row may equal a dormant one. If both were counted, the dormant row would keep the link after the
-- new one has gone. Since a delete cannot tell the two apart, deleting either then removes the link.
CREATE FUNCTION rights._follow_forget_dormant(
    mirror rights._mirror, collection text, linked text, new_copies integer) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM rights._link WHERE (container, member) = (collection, linked))
       OR EXISTS (SELECT FROM rights._waiting WHERE (reference, step, container) = (linked, 'put', collection))
    THEN
        RETURN;
    END IF;
    DELETE FROM rights._followed
    WHERE (reference, container) = (linked, collection) AND kind = 'links' AND source <> mirror.source;
    UPDATE rights._followed SET copies = new_copies
    WHERE (reference, container, source, kind) = (linked, collection, mirror.source, 'links')
      AND copies > new_copies;
END $$;
COMMENT ON FUNCTION rights._follow_forget_dormant IS
    'Internal: counts only the new rows for a link that neither exists nor waits.';

CREATE FUNCTION rights._follow_link(mirror rights._mirror, collection text, linked text, more integer)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    actor text := rights._follow_actor();
BEGIN
    -- Whoever may delete either end may delete the link first, as an ORM does.
    IF more < 0 AND rights._follow_is_judged() THEN
        IF rights._follow_row_exists(linked) AND rights._follow_exists(collection) THEN
            PERFORM rights._follow_require('unlink', collection, linked)
            WHERE NOT rights._follow_may_delete(linked, NULL)
              AND NOT rights._follow_may_delete(collection, NULL);
        END IF;
        PERFORM rights._follow_pass();
    END IF;
    PERFORM rights._follow_count(mirror, collection, linked, more);
    PERFORM rights._follow_forget_dormant(mirror, collection, linked, more) WHERE more > 0;

    IF more < 0 THEN
        IF NOT rights._follow_holds(collection, linked) THEN
            DELETE FROM rights._waiting WHERE (reference, step, container) = (linked, 'put', collection);
            PERFORM rights._follow_take_out(container, member) FROM rights._link
            WHERE (container, member) = (collection, linked);
        END IF;
    ELSIF rights._follow_obstacles('put', linked, collection) IS NULL THEN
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
