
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
        RETURN NULL;
    ELSIF TG_OP = 'TRUNCATE' THEN
        PERFORM rights._follow_load(mirror, '{}');
    END IF;
    PERFORM rights._follow_settle(last_chance => false);
    RETURN NULL;
END $$;
COMMENT ON FUNCTION rights._follow_trigger IS 'Internal: the trigger function of a followed table.';

-- The first trigger stores the mirror (see rights._mirror). "_row" and "_update" follow the rows.
-- "_end" follows a TRUNCATE, and tries the waiting steps after each statement. "_row" and "_end" name
-- no column, so they survive a DROP COLUMN ... CASCADE that removes the other two. They then refuse
-- writes, which could no longer be followed.
--
-- In a checked mirror, "_exempt", "_exempt_update" and "_exempt_end" take their place for the writes
-- that pass.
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
    wanted record;
BEGIN
    SELECT string_agg(quote_ident(name), ', '), string_agg(quote_literal(meanings), ', '),
           string_agg(format('concat(OLD.%I) <> concat(NEW.%1$I) COLLATE "C"', name), ' OR ')
    INTO column_list, meaning_list, any_changed
    FROM (SELECT value, string_agg(key, ',' ORDER BY key) FROM jsonb_each_text(mirror.columns)
          -- The key of a pool thus comes first, where src/store/registry/bound_relation.rs looks for it.
          GROUP BY value ORDER BY min(length(key)), 2) bound (name, meanings);
    EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER UPDATE OF %s ON %s
                    EXECUTE FUNCTION rights._follow_trigger(%L, %L, %s)',
                   base_name, column_list, mirror.source, mirror.name, mirror.key_kind,
                   concat_ws(', ', meaning_list, quote_literal(options::text)));

    FOR wanted IN
        SELECT * FROM (VALUES
            ('_row', 'INSERT OR DELETE', 'ROW', 'NOT ' || exempt),
            ('_update', 'UPDATE', 'ROW', concat('(', any_changed, ')', ' AND NOT ' || exempt_update)),
            ('_end', 'INSERT OR UPDATE OR DELETE OR TRUNCATE', 'STATEMENT', 'NOT ' || exempt),
            ('_exempt', 'INSERT OR DELETE', 'ROW', exempt),
            ('_exempt_update', 'UPDATE', 'ROW', concat('(', any_changed, ') AND ', exempt_update)),
            ('_exempt_end', 'INSERT OR UPDATE OR DELETE OR TRUNCATE', 'STATEMENT', exempt)
        ) triggers (suffix, events, level, condition)
    LOOP
        IF exempt IS NOT NULL OR NOT wanted.suffix ^@ '_exempt' THEN
            EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER %s ON %s FOR EACH %s %s
                            EXECUTE FUNCTION rights._follow_trigger(%L)',
                           base_name || wanted.suffix, wanted.events, mirror.source, wanted.level,
                           'WHEN (' || wanted.condition || ')', mirror.name);
        ELSIF EXISTS (SELECT FROM pg_trigger
                      WHERE tgrelid = mirror.source AND tgname = base_name || wanted.suffix)
        THEN
            EXECUTE format('DROP TRIGGER %I ON %s', base_name || wanted.suffix, mirror.source);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_make_triggers IS 'Internal: makes or replaces the triggers of a mirror.';
