
-- Checked mirrors, in which writing a row takes what the matching call takes (see 85_follow.sql).
--
-- The trigger makes the same calls as in any mirror, and those check the rights of its actor. That is
-- the setting pg_rights_mirror.actor, which only a superuser can change:
--
--   ''               in an unchecked mirror: the extension's owner, as in any SECURITY DEFINER function
--   'administrator'  for a step that passes
--   a JSON array     the user who wrote the row, and the groups that were named with that user
--
-- The trigger function's SET clause takes the setting back when it returns. A step that waits keeps
-- its actors, and is judged for each of them, whoever is named by then.
--
-- A superuser's writes and foreign-key actions are exempt. An AFTER trigger can recognise neither, so
-- a checked mirror has a second set of triggers for them, which a WHEN condition chooses as the row is
-- written. The C functions are in src/api/change/checked.rs.

CREATE FUNCTION rights._follow_is_exempt(tbl regclass, has_counted boolean) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_is_exempt_wrapper';
COMMENT ON FUNCTION rights._follow_is_exempt IS
    'Internal: whether the table is being written by a superuser or by a foreign key''s action.';

CREATE FUNCTION rights._follow_counts(mirror rights._mirror, alias text) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT format('jsonb_strip_nulls(%1$s) ?& %2$L AND %1$s @> %3$L',
                  rights._follow_expression(mirror, alias),
                  ARRAY(SELECT meaning FROM jsonb_object_keys(mirror.columns) meaning
                        WHERE meaning IN ('key', 'target', 'who')
                           OR meaning = 'parent' AND NOT rights._follow_makes_nodes(mirror.kind)),
                  coalesce(mirror.options -> 'matching', '{}'))
$$;
COMMENT ON FUNCTION rights._follow_counts IS
    'Internal: SQL that tells whether a row stands for something: it has its keys, and it matches.';

CREATE FUNCTION rights._follow_writer(is_exempt boolean) RETURNS text
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_writer_wrapper';
COMMENT ON FUNCTION rights._follow_writer IS 'Internal: the actor for a write to a checked mirror.';

CREATE FUNCTION rights._follow_may_delete(target text, named text) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_may_delete_wrapper';
COMMENT ON FUNCTION rights._follow_may_delete IS
    'Internal: whether the actor is the user that a row names, may delete either end, or its target is gone.';

CREATE FUNCTION rights._follow_require(call text, target text, member text DEFAULT NULL) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_require_wrapper';
COMMENT ON FUNCTION rights._follow_require IS
    'Internal: fails unless the actor may drop, rename or unlink, and changes nothing.';

CREATE FUNCTION rights._follow_actor() RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN coalesce(current_setting('pg_rights_mirror.actor', true), '');
END $$;
COMMENT ON FUNCTION rights._follow_actor IS 'Internal: whose rights judge the steps of a mirror now.';

CREATE FUNCTION rights._follow_is_judged() RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN rights._follow_actor() ^@ '[';
END $$;
COMMENT ON FUNCTION rights._follow_is_judged IS 'Internal: whether the actor is the writer of the row.';

CREATE FUNCTION rights._follow_act_as(actor text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM set_config('pg_rights_mirror.actor', actor, true);
END $$;
COMMENT ON FUNCTION rights._follow_act_as IS 'Internal: sets the actor, until the trigger returns.';

CREATE FUNCTION rights._follow_pass() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF rights._follow_is_judged() THEN
        PERFORM rights._follow_act_as('administrator');
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_pass IS
    'Internal: lets the steps pass that follow, since the writer has been judged for them already.';

-- If a foreign-key action could replace a step that has not been judged, a user could write a row
-- that waits, and then have a cascade put it into effect. So such a row stays its writer's.
CREATE FUNCTION rights._follow_actor_for(old_item jsonb, is_exempt boolean) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    actor text;
BEGIN
    IF is_exempt THEN
        actor := (SELECT writer FROM rights._waiting, unnest(actors) writer
                  WHERE reference = old_item ->> 'key' AND writer ^@ '[' LIMIT 1);
    END IF;
    RETURN coalesce(actor, rights._follow_writer(is_exempt));
END $$;
COMMENT ON FUNCTION rights._follow_actor_for IS 'Internal: the actor for one row of a checked mirror.';
