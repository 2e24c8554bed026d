
-- The triggers of a mirror (see 85_follow.sql). Each kind of mirror has a file of its own for what
-- they do with a row.

CREATE FUNCTION rights._follow_load(mirror rights._mirror, items jsonb[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    CASE mirror.kind
        WHEN 'users', 'groups', 'pools' THEN PERFORM rights._follow_nodes_load(mirror, items);
        WHEN 'members', 'links' THEN PERFORM rights._follow_members_load(mirror, items);
        WHEN 'collections' THEN PERFORM rights._follow_collections_load(mirror, items);
        WHEN 'grants' THEN PERFORM rights._follow_grants_load(mirror, items);
    END CASE;
END $$;
COMMENT ON FUNCTION rights._follow_load IS 'Internal: makes pg_rights match those rows of a mirror.';

CREATE FUNCTION rights._follow_now(new_tableoid oid, new_ctid tid, trigger_name text) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_now_wrapper';
COMMENT ON FUNCTION rights._follow_now IS
    'Internal: in the condition of a mirror''s trigger, fires it as soon as the row is stored.';

CREATE FUNCTION rights._follow_later(removes boolean) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_later_wrapper';
COMMENT ON FUNCTION rights._follow_later IS
    'Internal: in the condition of a mirror''s trigger, keeps later inserts from overtaking its row.';

-- The application's triggers may fire before the one that tries the waiting steps. So an insert that is
-- followed at once also takes the steps that no later row of its statement could change.
CREATE FUNCTION rights._follow_catch_up(mirror rights._mirror, item jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    inner_group text := item ->> 'key';
    outer_group text := item ->> 'parent';
BEGIN
    IF rights._follow_makes_nodes(mirror.kind) AND NOT mirror.columns ? 'path' THEN
        PERFORM rights._follow_settle(last_chance => false);
    ELSIF mirror.kind = 'members' AND inner_group ^@ 'group:' AND outer_group IS NOT NULL THEN
        -- A link that would make a cycle goes on waiting, since a later row may break that.
        IF rights._follow_obstacles('link', inner_group, outer_group) IS NULL AND NOT EXISTS (
            WITH RECURSIVE above (ref) AS (
                SELECT outer_group COLLATE "C"
                UNION
                SELECT unnest(ARRAY(SELECT container FROM rights._link WHERE member = ref)) FROM above)
            SELECT FROM above WHERE ref = inner_group)
        THEN
            PERFORM rights._follow_take('link', inner_group, outer_group);
        END IF;
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_catch_up IS 'Internal: takes the waiting steps that a new row allows.';

-- rights._follow_now passes the second argument 'now'.
CREATE FUNCTION rights._follow_trigger() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET pg_rights_mirror.actor = '' AS $$
DECLARE
    is_exempt boolean := TG_NAME ^@ ('pg_rights_follow_' || TG_ARGV[0] || '_exempt');
    mirror rights._mirror;
    read_item text;
    old_item jsonb;
    new_item jsonb;
BEGIN
    SELECT * INTO mirror FROM rights._mirror WHERE source = TG_RELID AND name = TG_ARGV[0];
    IF NOT FOUND THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('table %s is followed, but trigger "pg_rights_follow_%s" is gone',
                             TG_RELID::regclass, TG_ARGV[0]),
            HINT = format('Call rights.follow_%s again. After rights.unfollow instead, '
                          'its rights stay as they are, whatever happens to its rows.',
                          split_part(TG_ARGV[0], '_', 1));
    END IF;

    IF TG_LEVEL = 'ROW' THEN
        read_item := 'SELECT ' || rights._follow_expression(mirror, '($1)');
        -- EXECUTE plans its query each time, so a row that is absent is not read.
        SELECT jsonb_object_agg(meaning, NULL::text) INTO old_item
        FROM jsonb_object_keys(mirror.columns) meaning;
        new_item := old_item;
        IF TG_OP <> 'INSERT' THEN
            EXECUTE read_item INTO old_item USING OLD;
        END IF;
        IF TG_OP <> 'DELETE' THEN
            EXECUTE read_item INTO new_item USING NEW;
        END IF;
        IF old_item = new_item THEN
            RETURN NULL;
        END IF;
    END IF;
    IF mirror.options -> 'checked' = 'true' AND (TG_LEVEL = 'ROW' OR TG_OP = 'TRUNCATE') THEN
        PERFORM rights._follow_act_as(rights._follow_actor_for(old_item, is_exempt));
    END IF;

    IF TG_LEVEL = 'ROW' THEN
        CASE mirror.kind
            WHEN 'users', 'groups', 'pools' THEN PERFORM rights._follow_nodes_row(mirror, old_item, new_item);
            WHEN 'members', 'links' THEN PERFORM rights._follow_members_row(mirror, old_item, new_item);
            WHEN 'collections' THEN PERFORM rights._follow_collections_row(mirror, old_item, new_item);
            WHEN 'grants' THEN PERFORM rights._follow_grants_row(mirror, old_item, new_item);
        END CASE;
        IF TG_ARGV[1] = 'now' THEN
            PERFORM rights._follow_catch_up(mirror, new_item);
        END IF;
        RETURN NULL;
    ELSIF TG_OP = 'TRUNCATE' THEN
        PERFORM rights._follow_load(mirror, '{}');
    END IF;
    PERFORM rights._follow_settle(last_chance => false);
    RETURN NULL;
END $$;
COMMENT ON FUNCTION rights._follow_trigger IS 'Internal: the trigger function of a followed table.';

-- The first trigger stores the mirror (see rights._mirror). "_insert" and "_update" follow those writes,
-- and "_row" a delete. "_end" follows a TRUNCATE, and tries the waiting steps after each statement. Only
-- the first and "_update" name a column, so the others survive a DROP COLUMN ... CASCADE. They then
-- refuse writes, which could no longer be followed.
--
-- In a checked mirror, those whose names have "_exempt" take their place for the writes that pass.
CREATE FUNCTION rights._follow_make_triggers(mirror rights._mirror) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    base_name text := 'pg_rights_follow_' || mirror.name;
    exempt text := CASE WHEN mirror.options -> 'checked' = 'true'
                        THEN format('rights._follow_is_exempt(%L, true)', mirror.source) END;
    exempt_update text := CASE WHEN exempt IS NOT NULL THEN format(
        'rights._follow_is_exempt(%L, %s)', mirror.source, rights._follow_counts(mirror, 'OLD')) END;
    options jsonb := (SELECT jsonb_object_agg(key, value) FROM jsonb_each(mirror.options)
                      WHERE (key, value) NOT IN (('checked', 'false'), ('prefixes', '{}')));
    column_list text;
    meaning_list text;
    any_changed text;
    any_key_changed text;
    unless_done text := 'NOT rights._follow_now(NEW.tableoid, NEW.ctid, %L)';
    deleted text := 'rights._follow_later(true)';
    updated text;
    wanted record;
BEGIN
    SELECT string_agg(quote_ident(name), ', '), string_agg(quote_literal(meanings), ', '),
           string_agg(changed, ' OR '),
           string_agg(changed, ' OR ') FILTER (WHERE string_to_array(meanings, ',') && '{key, path}')
    INTO column_list, meaning_list, any_changed, any_key_changed
    FROM (SELECT value, string_agg(key, ',' ORDER BY key) FROM jsonb_each_text(mirror.columns)
          -- The key of a pool thus comes first, where src/store/registry/bound_relation.rs looks for it.
          GROUP BY value ORDER BY min(length(key)), 2) bound (name, meanings),
         format('concat(OLD.%I) <> concat(NEW.%1$I) COLLATE "C"', name) changed;
    -- A user, group, pool or collection that keeps its key and path is in no new row's way.
    updated := format('rights._follow_later(%s)',
                      CASE WHEN rights._follow_makes_nodes(mirror.kind) THEN any_key_changed ELSE 'true' END);
    EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER UPDATE OF %s ON %s
                    EXECUTE FUNCTION rights._follow_trigger(%L, %L, %s)',
                   base_name, column_list, mirror.source, mirror.name, mirror.key_kind,
                   concat_ws(', ', meaning_list, quote_literal(options::text)));

    FOR wanted IN
        SELECT * FROM (VALUES
            ('_insert', 'INSERT', 'ROW', ARRAY['NOT ' || exempt, format(unless_done, base_name || '_insert')]),
            ('_row', 'DELETE', 'ROW', ARRAY['NOT ' || exempt, deleted]),
            ('_update', 'UPDATE', 'ROW', ARRAY['(' || any_changed || ')', 'NOT ' || exempt_update, updated]),
            ('_end', 'INSERT OR UPDATE OR DELETE OR TRUNCATE', 'STATEMENT', ARRAY['NOT ' || exempt]),
            ('_exempt_insert', 'INSERT', 'ROW', ARRAY[exempt, format(unless_done, base_name || '_exempt_insert')]),
            ('_exempt', 'DELETE', 'ROW', ARRAY[exempt, deleted]),
            ('_exempt_update', 'UPDATE', 'ROW', ARRAY['(' || any_changed || ')', exempt_update, updated]),
            ('_exempt_end', 'INSERT OR UPDATE OR DELETE OR TRUNCATE', 'STATEMENT', ARRAY[exempt])
        ) triggers (suffix, events, level, conditions)
    LOOP
        IF exempt IS NOT NULL OR NOT wanted.suffix ^@ '_exempt' THEN
            EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER %s ON %s FOR EACH %s %s
                            EXECUTE FUNCTION rights._follow_trigger(%L)',
                           base_name || wanted.suffix, wanted.events, mirror.source, wanted.level,
                           'WHEN (' || nullif(array_to_string(wanted.conditions, ' AND '), '') || ')',
                           mirror.name);
        ELSIF EXISTS (SELECT FROM pg_trigger
                      WHERE tgrelid = mirror.source AND tgname = base_name || wanted.suffix)
        THEN
            EXECUTE format('DROP TRIGGER %I ON %s', base_name || wanted.suffix, mirror.source);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_make_triggers IS 'Internal: makes or replaces the triggers of a mirror.';
