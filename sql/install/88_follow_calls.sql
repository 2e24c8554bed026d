-- The calls that start and stop a mirror (see 85_follow.sql).
--
-- The table is checked and read with the caller's privileges, since reading it can run its owner's
-- functions. The code that runs as the extension's owner gets only the rows, as JSON items.

CREATE FUNCTION rights._follow_authorize(tbl regclass) RETURNS void
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_class WHERE oid = tbl) THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the table to follow is NULL or does not exist';
    ELSIF NOT rights._administers(NULL)
          OR NOT pg_has_role((SELECT relowner FROM pg_class WHERE oid = tbl), 'USAGE')
    THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('permission denied to change how table %s is followed', tbl),
            DETAIL = 'It takes an administrator who owns the table.';
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_authorize IS
    'Internal: fails unless the caller is an administrator who owns the table.';

CREATE FUNCTION rights._follow_check(tbl regclass, kind text, columns jsonb) RETURNS void
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    meaning text;
    column_name text;
    attribute pg_attribute;
    base_type regtype;
    allowed_types regtype[];
BEGIN
    IF NOT EXISTS (SELECT FROM pg_class WHERE oid = tbl AND relkind = 'r' AND relpersistence = 'p')
       OR EXISTS (SELECT FROM pg_inherits WHERE inhparent = tbl)
    THEN
        RAISE invalid_parameter_value USING MESSAGE = format('cannot follow %s', tbl),
            DETAIL = 'Only a permanent table with no partitions or children can be followed.';
    ELSIF NOT columns ? 'key' OR kind = 'members' AND NOT columns ? 'parent' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the name of a key column is NULL';
    ELSIF (SELECT count(DISTINCT value) < count(*) FROM jsonb_each_text(columns)) THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a column is named twice';
    END IF;

    FOR meaning, column_name IN SELECT * FROM jsonb_each_text(columns) LOOP
        SELECT * INTO attribute FROM pg_attribute
        WHERE attrelid = tbl AND attname = column_name AND attnum > 0 AND attgenerated <> 'v';
        IF NOT FOUND THEN
            RAISE undefined_column USING
                MESSAGE = format('table %s has no stored column "%s"', tbl, column_name);
        END IF;
        base_type := attribute.atttypid;
        WHILE (SELECT typtype = 'd' FROM pg_type WHERE oid = base_type) LOOP
            base_type := (SELECT typbasetype FROM pg_type WHERE oid = base_type);
        END LOOP;
        allowed_types := CASE meaning WHEN 'private' THEN '{boolean}'::regtype[]
                                      ELSE '{smallint, integer, bigint, uuid, text, varchar}' END;
        IF meaning <> 'label' AND base_type <> ALL (allowed_types) THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('column "%s" of table %s has type %s',
                                 column_name, tbl, base_type),
                DETAIL = format('Its type must be one of: %s.',
                                array_to_string(allowed_types, ', '));
        END IF;
        -- A unique index that is not deferrable ensures that no two rows share a key, even in the
        -- middle of a statement. So each row's change of key can be followed on its own.
        IF meaning = 'key' AND kind <> 'members' AND NOT EXISTS (
            SELECT FROM pg_index
            WHERE indrelid = tbl AND indnkeyatts = 1 AND indkey[0] = attribute.attnum
              AND indisunique AND indimmediate AND indisvalid AND indpred IS NULL)
        THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('column "%s" of table %s is not a key', column_name, tbl),
                DETAIL = 'It must be unique, and not deferrable.';
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_check IS 'Internal: fails unless those columns can be followed.';

CREATE FUNCTION rights._follow_forget(tbl regclass) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off AS $$
DECLARE
    source_oid bigint := 0;
BEGIN
    -- Step through the index from one source table to the next. Only tbl and dropped tables are
    -- cleaned up, and the rows of the other tables are not read.
    LOOP
        source_oid := (SELECT source::bigint FROM rights._followed WHERE source::bigint > source_oid
                       ORDER BY 1 LIMIT 1);
        EXIT WHEN source_oid IS NULL;
        CONTINUE WHEN source_oid <> tbl::bigint
                      AND EXISTS (SELECT FROM pg_class WHERE oid = source_oid::oid);
        DELETE FROM rights._followed
        WHERE source::bigint = source_oid
          AND kind <> ALL (ARRAY(
              SELECT m.kind FROM rights._mirror m WHERE m.source = source_oid::oid));
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_forget IS
    'Internal: forgets what came from that table, or a dropped one, if it is no longer followed.';

CREATE FUNCTION rights._follow_load(tbl regclass, mirrored text, items jsonb[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off AS $$
DECLARE
    item jsonb;
    repeats integer;
    stored_item jsonb;
BEGIN
    -- If the table was followed before, take out what it held then and no longer holds.
    PERFORM rights._follow_remove((
        SELECT f FROM rights._followed f
        WHERE (f.reference, f.container, f.source) = (gone.reference, gone.container, tbl)))
    FROM (SELECT reference, container FROM rights._followed
          WHERE source::bigint = tbl::bigint AND kind = mirrored
          EXCEPT
          SELECT kept ->> 'key', CASE mirrored WHEN 'members' THEN kept ->> 'parent' ELSE '' END
          FROM unnest(items) kept) gone;
    DELETE FROM rights._followed WHERE source::bigint = tbl::bigint AND kind = mirrored;

    -- Equal rows are counted together. Raising a count once for each row would leave a dead row
    -- version each time, and every later update would have to pass them all.
    FOR item, repeats IN
        SELECT value, count(*) FROM unnest(items) WITH ORDINALITY listed (value, ordinal)
        GROUP BY value ORDER BY min(ordinal)
    LOOP
        CONTINUE WHEN item ->> 'key' IS NULL;
        IF mirrored = 'members' THEN
            PERFORM rights._follow_member(tbl, item, repeats);
            CONTINUE;
        ELSIF rights._follow_holds('', item ->> 'key') THEN
            RAISE duplicate_object USING
                MESSAGE = format('"%s" already follows another table', item ->> 'key');
        END IF;
        SELECT jsonb_build_object('parent', nullif(parent, 'pool:/'), 'label', label,
                                  'private', concat(private))
        INTO stored_item FROM rights._node WHERE ref = item ->> 'key';
        IF FOUND THEN
            PERFORM rights._follow_alter(stored_item, item);
        ELSE
            PERFORM rights._follow_create(item);
        END IF;
        INSERT INTO rights._followed VALUES (tbl, item ->> 'key', '', mirrored, 1);
    END LOOP;
    PERFORM rights._follow_settle(last_chance => true);
END $$;
COMMENT ON FUNCTION rights._follow_load IS
    'Internal: makes pg_rights match the rows of a table, taking over what exists under their keys.';

CREATE FUNCTION rights._follow_attach(mirror rights._mirror, items jsonb[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    trigger_name text := 'pg_rights_follow_' || mirror.kind;
    column_list text;
    meaning_list text;
    any_changed text;
BEGIN
    -- This call changes nothing. It fails where rights cannot be changed, as on a subscriber, even
    -- if the table has no rows to load.
    PERFORM rights.configure('system', '{}');
    IF EXISTS (
        SELECT FROM rights._mirror m WHERE (m.source, m.kind) = (mirror.source, mirror.kind)
           AND (m.key_kind, m.columns -> 'key') <> (mirror.key_kind, mirror.columns -> 'key'))
    THEN
        RAISE duplicate_object USING
            MESSAGE = format('table %s is already followed by another key', mirror.source),
            HINT = 'Call rights.unfollow first.';
    END IF;
    PERFORM rights._follow_forget(mirror.source);

    SELECT string_agg(quote_ident(value), ', '), string_agg(quote_literal(key), ', '),
           string_agg(format('concat(OLD.%I) <> concat(NEW.%1$I) COLLATE "C"', value), ' OR ')
    INTO column_list, meaning_list, any_changed FROM jsonb_each_text(mirror.columns);
    -- The first trigger stores the mirror (see rights._mirror). The second and third follow the
    -- rows. The fourth follows a TRUNCATE, and tries the waiting steps after each statement. The
    -- second and fourth name no column, so they survive a DROP COLUMN ... CASCADE that removes the
    -- other two. They then refuse writes, which could no longer be followed.
    EXECUTE format($sql$
        CREATE OR REPLACE TRIGGER %1$I AFTER UPDATE OF %6$s ON %5$s
            EXECUTE FUNCTION rights._follow_trigger(%7$L, %8$L, %9$s);
        CREATE OR REPLACE TRIGGER %2$I AFTER INSERT OR DELETE ON %5$s FOR EACH ROW
            EXECUTE FUNCTION rights._follow_trigger(%7$L);
        CREATE OR REPLACE TRIGGER %3$I AFTER UPDATE ON %5$s FOR EACH ROW WHEN (%10$s)
            EXECUTE FUNCTION rights._follow_trigger(%7$L);
        CREATE OR REPLACE TRIGGER %4$I AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON %5$s
            EXECUTE FUNCTION rights._follow_trigger(%7$L)$sql$,
        trigger_name, trigger_name || '_row', trigger_name || '_update', trigger_name || '_end',
        mirror.source, column_list, mirror.kind, mirror.key_kind, meaning_list, any_changed);
    PERFORM rights._follow_load(mirror.source, mirror.kind, items);
END $$;
COMMENT ON FUNCTION rights._follow_attach IS 'Internal: makes the triggers of a mirror, and loads it.';

CREATE FUNCTION rights._follow_attach_as_root(mirror rights._mirror, items jsonb[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- In a SECURITY DEFINER function, current_user is the extension's owner, and
    -- rights._administers would pass every caller. So this asks about the user's own rights, and
    -- about the role outside the function.
    IF (rights.allows('{"system.root": {}}'::jsonb, 'system'::text) AND pg_has_role(
            coalesce(nullif(current_setting('role'), 'none'), session_user),
            (SELECT relowner FROM pg_class WHERE oid = mirror.source), 'USAGE')) IS NOT TRUE
    THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('permission denied to follow table %s', mirror.source);
    END IF;
    PERFORM rights._follow_attach(mirror, items);
END $$;
COMMENT ON FUNCTION rights._follow_attach_as_root IS
    'Internal: attaches a mirror for a user with system.root who is not a superuser.';

CREATE FUNCTION rights._follow(tbl regclass, kind text, key_kind text, columns jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
    mirror rights._mirror := (tbl, kind, key_kind, jsonb_strip_nulls(columns));
    items jsonb[];
BEGIN
    PERFORM rights._follow_authorize(tbl);
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        RAISE invalid_transaction_state USING
            MESSAGE = 'a table can only be loaded in a READ COMMITTED transaction',
            DETAIL = 'An older snapshot would miss rows that were written before the triggers exist.';
    END IF;
    PERFORM rights._follow_check(tbl, kind, mirror.columns);
    EXECUTE format('LOCK TABLE ONLY %s IN SHARE ROW EXCLUSIVE MODE', tbl);
    EXECUTE format('SELECT ARRAY(SELECT %s FROM ONLY %s t)',
                   rights._follow_expression(key_kind, mirror.columns, 't'), tbl) INTO items;
    IF (SELECT rolsuper FROM pg_roles WHERE rolname = current_user) THEN
        PERFORM rights._follow_attach(mirror, items);
    ELSE
        PERFORM rights._follow_attach_as_root(mirror, items);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow IS 'Internal: checks, reads and then follows a table.';

CREATE FUNCTION rights.follow_users(tbl regclass, key text, label text DEFAULT NULL) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT rights._follow(tbl, 'users', 'user', jsonb_build_object('key', key, 'label', label))
$$;
COMMENT ON FUNCTION rights.follow_users IS
    'Makes a user of each row of a table, and follows its changes; key and label name columns.';

CREATE FUNCTION rights.follow_groups(tbl regclass, key text, label text DEFAULT NULL) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT rights._follow(tbl, 'groups', 'group', jsonb_build_object('key', key, 'label', label))
$$;
COMMENT ON FUNCTION rights.follow_groups IS
    'Makes a group of each row of a table, and follows its changes; key and label name columns.';

CREATE FUNCTION rights.follow_members(
    tbl regclass, container text, member text, member_kind text DEFAULT 'user') RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    key_kind text := lower(trim(coalesce(member_kind, 'user')));
BEGIN
    IF key_kind NOT IN ('user', 'group') THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('a member cannot be of kind "%s"', member_kind),
            HINT = 'Write "user" or "group".';
    END IF;
    PERFORM rights._follow(tbl, 'members', key_kind,
                           jsonb_build_object('key', member, 'parent', container));
END $$;
COMMENT ON FUNCTION rights.follow_members IS
    'Makes a membership of each row of a table, and follows its changes; container names the column '
    'of the group, member that of the user, or of the group if member_kind is ''group''.';

CREATE FUNCTION rights.follow_pools(tbl regclass, key text, parent text DEFAULT NULL,
                                    private text DEFAULT NULL, label text DEFAULT NULL) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT rights._follow(tbl, 'pools', 'pool', jsonb_build_object(
        'key', key, 'parent', parent, 'private', private, 'label', label))
$$;
COMMENT ON FUNCTION rights.follow_pools IS
    'Makes a pool of each row of a table, and follows its changes; the other arguments name columns.';

CREATE FUNCTION rights.unfollow(tbl regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    trigger_name name;
BEGIN
    PERFORM rights._follow_authorize(tbl);
    FOR trigger_name IN
        SELECT tgname FROM pg_trigger
        WHERE tgrelid = tbl AND tgfoid = 'rights._follow_trigger'::regproc
    LOOP
        EXECUTE format('DROP TRIGGER %I ON %s', trigger_name, tbl);
    END LOOP;
    IF NOT FOUND THEN
        RAISE undefined_object USING MESSAGE = format('table %s is not followed', tbl);
    END IF;
    PERFORM rights._follow_forget(tbl);
END $$;
COMMENT ON FUNCTION rights.unfollow IS
    'Stops following a table; its users, groups, memberships and pools stay as they are.';
