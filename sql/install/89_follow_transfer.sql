
-- Mirrors in exports and imports (see 85_follow.sql and src/api/transfer/mirrors.rs).
--
-- A document has each mirror as the call that makes it. An import makes those calls last, so they take
-- over the nodes and links that it has made.
--
-- A row is dormant if what it named has gone: a membership or link that is counted but not stored, or
-- a collection that has lost its owner. A load would give it to whatever holds that key by then. So an
-- export lists those rows, and an import passes the list to the load in the setting
-- rights.follow_dormant. Any role can set that, but it only keeps the role's own load from giving rights.
-- Collections and links also stay dormant when their table is followed again.

CREATE FUNCTION rights._follow_order(kind text) RETURNS integer
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT array_position('{users, groups, pools, collections, members, links, grants}', kind)
$$;
COMMENT ON FUNCTION rights._follow_order IS
    'Internal: the place of a kind of mirror, after those whose nodes it may name. NULL for no such kind.';

-- A link or membership is [container, member], and a collection is [collection, former owner]. With
-- late_ones, it adds the rows whose collection or owner may only have come late: an import must not open
-- what was closed. Such a collection is [collection].
CREATE FUNCTION rights._follow_dormant(mirror rights._mirror, late_ones boolean) RETURNS SETOF text[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE mirror.kind WHEN 'collections' THEN array_remove(ARRAY[f.reference, f.container], '')
                            ELSE ARRAY[f.container, f.reference] END
    FROM rights._followed f
    WHERE mirror.kind IN ('collections', 'members', 'links')
      AND f.source::bigint = mirror.source::bigint AND f.kind = mirror.name
      AND CASE WHEN mirror.kind = 'collections'
               THEN f.container <> ''
                    OR late_ones AND (SELECT owner FROM rights._node WHERE ref = f.reference) IS NULL
               ELSE (f.copies + f.set_aside > 0 OR late_ones AND rights._follow_exists(f.container))
                    AND (SELECT true FROM rights._link l
                         WHERE (l.container, l.member) = (f.container, f.reference)) IS NULL
                    AND (SELECT true FROM rights._waiting w
                         WHERE (w.reference, w.step, w.container) = (f.reference, 'put', f.container)) IS NULL
          END
$$;
COMMENT ON FUNCTION rights._follow_dormant IS 'Internal: the rows of a mirror that have outlived what they named.';

CREATE FUNCTION rights._follow_export() RETURNS SETOF text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT jsonb_build_object(
        'relation', m.source::text, 'kind', m.kind, 'arguments', rights._follow_arguments(m),
        'dormant', (SELECT jsonb_agg(ends ORDER BY ends COLLATE "C")
                    FROM rights._follow_dormant(m, late_ones => true) ends))::text
    FROM rights._mirror m
    ORDER BY rights._follow_order(m.kind), m.source::text COLLATE "C",
             rights._follow_arguments(m)::text COLLATE "C"
$$;
COMMENT ON FUNCTION rights._follow_export IS 'Internal: each mirror as an item of an export.';

CREATE FUNCTION rights._follow_load_table(mirror rights._mirror, items jsonb[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- A JSON object is searched by halves, so it serves as a set.
    dormant jsonb := (
        SELECT jsonb_object_agg(value::text, true)
        FROM (SELECT jsonb_array_elements(nullif(current_setting('rights.follow_dormant', true), '')::jsonb)
              UNION ALL
              SELECT to_jsonb(ends) FROM rights._follow_dormant(mirror, late_ones => false) ends
              WHERE mirror.kind <> 'members'
             ) listed (value));
    only_counted jsonb[];
BEGIN
    IF dormant IS NOT NULL AND mirror.kind = 'collections' THEN
        items := ARRAY(
            SELECT CASE WHEN dormant ? jsonb_build_array(item -> 'key', item -> 'owner')::text
                        THEN item || '{"dormant": true}'
                        WHEN dormant ? jsonb_build_array(item -> 'key')::text
                        THEN item || '{"owner": null}' ELSE item END FROM unnest(items) item);
    ELSIF dormant IS NOT NULL AND mirror.kind IN ('members', 'links') THEN
        SELECT coalesce(array_agg(item) FILTER (WHERE NOT is_dormant), '{}'),
               array_agg(item) FILTER (WHERE is_dormant)
        INTO items, only_counted
        FROM unnest(items) item,
             LATERAL (SELECT dormant ? jsonb_build_array(item -> 'parent', item -> 'key')::text) d (is_dormant);
    END IF;
    PERFORM rights._follow_load(mirror, items);
    PERFORM rights._follow_count(mirror, item ->> 'parent', item ->> 'key', count(*)::integer)
    FROM unnest(only_counted) item GROUP BY item;
END $$;
COMMENT ON FUNCTION rights._follow_load_table IS
    'Internal: makes pg_rights match the rows of a table, but for those that are dormant.';

CREATE FUNCTION rights._follow_import_one(item jsonb, OUT action text, OUT detail text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    tbl regclass := to_regclass(item ->> 'relation');
    function_name text := 'follow_' || (item ->> 'kind');
    given jsonb := (SELECT coalesce(jsonb_object_agg(key, value), '{}')
                    FROM jsonb_each(item -> 'arguments') WHERE value <> 'null');
    row_kind text := coalesce(given ->> 'member_kind', given ->> 'target_kind');
    declared pg_proc;
    misfit text;
    stored jsonb;
BEGIN
    SELECT * INTO declared FROM pg_proc
    WHERE pronamespace = 'rights'::regnamespace AND proname = function_name
      AND rights._follow_order(item ->> 'kind') IS NOT NULL;
    IF NOT FOUND THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('table %s cannot be followed as "%s"', item ->> 'relation', item ->> 'kind'),
            HINT = 'The kinds are users, groups, pools, collections, members, links and grants.';
    END IF;
    misfit := coalesce(
        (SELECT format('has no argument "%s"', min(name)) FROM jsonb_object_keys(given) name
         WHERE name <> ALL (declared.proargnames[2:]) HAVING count(*) > 0),
        (SELECT format('needs the argument "%s"', min(name))
         FROM unnest(declared.proargnames[2:declared.pronargs - declared.pronargdefaults]) name
         WHERE NOT given ? name HAVING count(*) > 0));
    IF misfit IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = format('rights.%s %s', function_name, misfit),
            DETAIL = format('The import stopped at: follow %s.', item ->> 'relation'),
            HINT = 'Correct the arguments of that table in the document.';
    ELSIF tbl IS NULL THEN
        SELECT 'skip', format('its %s: the table does not exist', item ->> 'kind') INTO action, detail;
        RETURN;
    END IF;

    -- A table has one mirror of a kind, or one of grants for each two kinds of reference.
    SELECT arguments || jsonb_build_object('checked', checked) INTO stored FROM rights.followed
    WHERE relation = tbl AND kind = item ->> 'kind'
      AND (kind <> 'grants' OR arguments -> 'target_kind' = given -> 'target_kind'
                               AND arguments -> 'who_kind' = coalesce(given -> 'who_kind', '"user"'));
    IF FOUND THEN
        SELECT 'skip', format('its %s: only rights.%s changes a mirror',
                              string_agg(key, ', ' ORDER BY key), function_name)
        INTO action, detail FROM jsonb_each(given)
        WHERE value IS DISTINCT FROM stored -> key HAVING count(*) > 0;
        RETURN;
    END IF;

    IF item ->> 'kind' IN ('links', 'grants')
       AND lower(row_kind) NOT IN ('user', 'group', 'pool', 'collection', 'tag', 'objecttype', 'system')
       AND lower(row_kind) NOT IN (SELECT lower(name) FROM rights.tables)
    THEN
        SELECT 'skip', format('its %s: "%s" is not a protected table', item ->> 'kind', row_kind)
        INTO action, detail;
        RETURN;
    END IF;

    PERFORM set_config('rights.follow_dormant', coalesce(item ->> 'dormant', '[]'), true);
    EXECUTE (SELECT format('SELECT rights.%I(%L%s)', function_name, tbl,
                           string_agg(format(', %I => %L', name, given ->> name), ''))
             FROM jsonb_object_keys(given) name);
    PERFORM set_config('rights.follow_dormant', '', true);
    SELECT 'follow', item ->> 'kind' INTO action, detail;
END $$;
COMMENT ON FUNCTION rights._follow_import_one IS
    'Internal: follows a table as an item of a document says. The action is NULL if it is followed so already.';

-- A table may have rows that the document lacks, and those may name rows of a table that comes later.
-- So a call that finds something missing is tried again after the others.
CREATE FUNCTION rights._follow_import(items jsonb) RETURNS TABLE (action text, target text, detail text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    to_try jsonb[] := ARRAY(
        SELECT value FROM jsonb_array_elements(items) WITH ORDINALITY listed (value, place)
        ORDER BY rights._follow_order(value ->> 'kind'), place);
    put_off jsonb[];
    item jsonb;
BEGIN
    WHILE cardinality(to_try) > 0 LOOP
        put_off := '{}';
        FOREACH item IN ARRAY to_try LOOP
            BEGIN
                RETURN QUERY SELECT done.action, item ->> 'relation', done.detail
                             FROM rights._follow_import_one(item) done WHERE done.action IS NOT NULL;
            EXCEPTION WHEN undefined_object THEN
                put_off := put_off || item;
                IF cardinality(put_off) = cardinality(to_try) THEN
                    RAISE;
                END IF;
            END;
        END LOOP;
        to_try := put_off;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_import IS 'Internal: follows the tables that a document lists.';
