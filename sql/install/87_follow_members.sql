
-- Mirrors whose rows are memberships (see 85_follow.sql). Mirrors of links share all but the
-- changes themselves, which are in 87_follow_links.sql.

CREATE FUNCTION rights._follow_count(mirror rights._mirror, holder text, held text, more integer)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    copies_left integer;
BEGIN
    INSERT INTO rights._followed AS f VALUES (mirror.source, held, holder, mirror.name, more)
    ON CONFLICT ON CONSTRAINT _followed_by_reference DO UPDATE SET copies = f.copies + more
    RETURNING f.copies INTO copies_left;
    IF copies_left <= 0 THEN
        DELETE FROM rights._followed f
        WHERE (f.reference, f.container, f.source, f.kind) = (held, holder, mirror.source, mirror.name)
          AND f.copies + f.set_aside <= 0;
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_count IS 'Internal: counts more or fewer rows that hold a membership or link.';

CREATE FUNCTION rights._follow_member(mirror rights._mirror, item jsonb, more integer) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    membership record;
    actor text := rights._follow_actor();
BEGIN
    SELECT item ->> 'key' AS reference, item ->> 'parent' AS container INTO membership;
    IF membership.reference IS NULL OR membership.container IS NULL THEN
        RETURN;
    ELSIF mirror.kind = 'links' THEN
        PERFORM rights._follow_link(mirror, membership.container, membership.reference, more);
        RETURN;
    END IF;
    -- The writer is judged even if another row keeps the membership. Otherwise anybody could take
    -- away all but the last of its rows.
    IF more < 0 AND rights._follow_is_judged() THEN
        IF rights._follow_exists(membership.reference)
           AND NOT rights._follow_may_delete(membership.container, membership.reference)
        THEN
            PERFORM rights._follow_require('unlink', membership.container, membership.reference);
        END IF;
        PERFORM rights._follow_pass();
    END IF;
    PERFORM rights._follow_count(mirror, membership.container, membership.reference, more);

    IF NOT rights._follow_holds(membership.container, membership.reference) THEN
        DELETE FROM rights._waiting w
        WHERE (w.reference, w.step, w.container)
            = (membership.reference, 'link', membership.container);
        PERFORM rights.unlink(l.container, l.member) FROM rights._link l
        WHERE (l.container, l.member) = (membership.container, membership.reference);
    ELSIF more < 0 THEN
        NULL;
    -- A user is linked at once if it can be. A group always waits for the statement's other rows,
    -- since they may remove a membership with which this one would make a cycle.
    ELSIF membership.reference ^@ 'user:'
          AND rights._follow_obstacles('link', membership.reference, membership.container) IS NULL
    THEN
        PERFORM rights.link(membership.container, membership.reference);
    ELSE
        PERFORM rights._follow_wait('link', membership.reference, membership.container);
    END IF;
    PERFORM rights._follow_act_as(actor);
END $$;
COMMENT ON FUNCTION rights._follow_member IS
    'Internal: counts more or fewer rows that hold a membership, and links or unlinks to match.';

CREATE FUNCTION rights._follow_members_row(mirror rights._mirror, before jsonb, after jsonb)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF before ->> 'key' IS NOT NULL THEN
        PERFORM rights._follow_member(mirror, before, -1);
    END IF;
    IF after ->> 'key' IS NOT NULL THEN
        PERFORM rights._follow_member(mirror, after, 1);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_members_row IS
    'Internal: follows the insert, update or delete of a row that is a membership.';

CREATE FUNCTION rights._follow_members_load(mirror rights._mirror, items jsonb[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    item jsonb;
    repeats integer;
BEGIN
    -- If the table was followed before, take out what it held then and no longer holds.
    PERFORM rights._follow_member(mirror, jsonb_build_object('key', reference, 'parent', container), -(
        SELECT greatest(copies, 0) FROM rights._followed f
        WHERE (f.reference, f.container, f.source, f.kind)
            = (gone.reference, gone.container, mirror.source, mirror.name)))
    FROM (SELECT reference, container FROM rights._followed
          WHERE source::bigint = mirror.source::bigint AND kind = mirror.name
          EXCEPT
          SELECT kept ->> 'key', kept ->> 'parent' FROM unnest(items) kept) gone;
    DELETE FROM rights._followed WHERE source::bigint = mirror.source::bigint AND kind = mirror.name;

    -- Equal rows are counted together. Raising a count once for each row would leave a dead row
    -- version each time, and every later update would have to pass them all.
    FOR item, repeats IN
        SELECT value, count(*) FROM unnest(items) WITH ORDINALITY listed (value, ordinal)
        GROUP BY value ORDER BY min(ordinal)
    LOOP
        PERFORM rights._follow_member(mirror, item, repeats);
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_members_load IS
    'Internal: makes the memberships match the rows of a table, taking over those that exist.';
