-- The calls that start and stop a mirror (see 85_follow.sql).
--
-- The table is checked and read with the caller's privileges, since reading it can run its owner's
-- functions. The code that runs as the extension's owner gets only the rows, as JSON items.

CREATE FUNCTION rights._follow_authorize(tbl regclass) RETURNS void
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_class WHERE oid = tbl) THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the table to follow is NULL or does not exist',
            HINT = 'Pass the name of a table, as in ''public.users''.';
    ELSIF NOT rights._administers(NULL)
          OR NOT pg_has_role((SELECT relowner FROM pg_class WHERE oid = tbl), 'USAGE')
    THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('permission denied to change how table %s is followed', tbl),
            DETAIL = 'It takes an administrator who owns the table.',
            HINT = 'Ask a superuser. Or connect as the table''s owner, for a user who holds "system.root".';
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_authorize IS
    'Internal: fails unless the caller is an administrator who owns the table.';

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
              SELECT m.name FROM rights._mirror m WHERE m.source = source_oid::oid));
    END LOOP;
    IF NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = tbl AND tgname ^@ 'pg_rights_follow_grants_') THEN
        PERFORM rights._follow_grants_release(name) FROM rights._source WHERE relation = tbl;
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_forget IS
    'Internal: forgets what came from that table, or a dropped one, if it is no longer followed.';

CREATE FUNCTION rights._follow_attach(mirror rights._mirror, items jsonb[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET pg_rights_mirror.actor = '' AS $$
DECLARE
    earlier rights._mirror;
BEGIN
    -- This call changes nothing. It fails where rights cannot be changed, as on a subscriber, even
    -- if the table has no rows to load.
    PERFORM rights.configure('system', '{}');
    -- Loading with other keys would drop every node of the table, with its entries.
    SELECT * INTO earlier FROM rights._mirror m WHERE (m.source, m.name) = (mirror.source, mirror.name);
    IF FOUND AND (earlier.key_kind, earlier.columns -> 'key') <> (mirror.key_kind, mirror.columns -> 'key')
    THEN
        RAISE duplicate_object USING
            MESSAGE = format('table %s is already followed by another key', mirror.source),
            HINT = 'Give the same key again. Or call rights.unfollow first, which leaves all rights '
                   'with the old keys.';
    ELSIF FOUND AND rights._follow_makes_nodes(mirror.kind) AND cardinality(items) > 0
          AND earlier.options #> '{prefixes, key}' IS DISTINCT FROM mirror.options #> '{prefixes, key}'
    THEN
        RAISE duplicate_object USING
            MESSAGE = format('column "%s" of table %s is already followed with the prefix "%s"',
                             mirror.columns ->> 'key', mirror.source, earlier.options #>> '{prefixes, key}'),
            HINT = 'Give that prefix again. Or call rights.unfollow first, which leaves all rights '
                   'with the old keys.';
    END IF;
    PERFORM rights._follow_forget(mirror.source);
    PERFORM rights._follow_make_triggers(mirror);
    PERFORM rights._follow_load_table(mirror, items);
    -- A new value of "contributed" is for the collections that exist too. But an import has just given
    -- those the settings that they had, and only an import sets rights.follow_dormant.
    IF mirror.options -> 'contributed' IS DISTINCT FROM earlier.options -> 'contributed'
       AND (earlier.name IS NOT NULL OR coalesce(current_setting('rights.follow_dormant', true), '') = '')
    THEN
        PERFORM rights._follow_contribute(mirror, reference) FROM rights._followed
        WHERE source::bigint = mirror.source::bigint AND kind = mirror.name AND container = '';
    END IF;
    PERFORM rights._follow_settle(last_chance => true);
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
            MESSAGE = format('permission denied to follow table %s', mirror.source),
            HINT = 'Ask a superuser. Or connect as the table''s owner, for a user who holds "system.root".';
    END IF;
    PERFORM rights._follow_attach(mirror, items);
END $$;
COMMENT ON FUNCTION rights._follow_attach_as_root IS
    'Internal: attaches a mirror for a user with system.root who is not a superuser.';

-- "columns" has the name of each column by its meaning. "options" are those of rights._mirror, except
-- that its prefixes are still by column. In both, a field that is null is left out.
CREATE FUNCTION rights._follow(tbl regclass, kind text, key_kind text, columns jsonb, options jsonb)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
    mirror rights._mirror := (
        tbl, kind, key_kind, jsonb_strip_nulls(columns),
        concat_ws('_', kind, left(encode(sha256(convert_to(options ->> 'variant', 'UTF8')), 'hex'), 8)),
        (SELECT coalesce(jsonb_object_agg(key, value), '{}') FROM jsonb_each(options - 'prefixes')
         WHERE value <> 'null'));
    items jsonb[];
BEGIN
    PERFORM rights._follow_authorize(tbl);
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        RAISE invalid_transaction_state USING
            MESSAGE = 'a table can only be loaded in a READ COMMITTED transaction',
            DETAIL = 'An older snapshot would miss rows that were written before the triggers exist.',
            HINT = 'Make the call after BEGIN ISOLATION LEVEL READ COMMITTED.';
    END IF;
    IF options -> 'checked' = 'null' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'checked must be true or false, and not NULL',
            HINT = 'With true, each write takes the rights of its writer. With false, it acts as an '
                   'administrator.';
    END IF;
    PERFORM rights._follow_check(mirror);
    mirror.options := mirror.options || jsonb_build_object(
        'prefixes', rights._follow_prefixes(mirror, nullif(options -> 'prefixes', 'null')));
    EXECUTE format('LOCK TABLE ONLY %s IN SHARE ROW EXCLUSIVE MODE', tbl);
    EXECUTE format('SELECT ARRAY(SELECT %s FROM ONLY %s t)',
                   rights._follow_expression(mirror, 't'), tbl) INTO items;
    IF (SELECT rolsuper FROM pg_roles WHERE rolname = current_user) THEN
        PERFORM rights._follow_attach(mirror, items);
    ELSE
        PERFORM rights._follow_attach_as_root(mirror, items);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow IS 'Internal: checks, reads and then follows a table.';

CREATE FUNCTION rights.follow_users(
    tbl regclass, key text, label text DEFAULT NULL,
    prefixes jsonb DEFAULT NULL, checked boolean DEFAULT false) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT rights._follow(tbl, 'users', 'user', jsonb_build_object('key', key, 'label', label),
                          jsonb_build_object('prefixes', prefixes, 'checked', checked))
$$;
COMMENT ON FUNCTION rights.follow_users IS
    'Makes a user of each row of a table, and follows its changes; key and label name columns.';

CREATE FUNCTION rights.follow_groups(
    tbl regclass, key text, label text DEFAULT NULL,
    prefixes jsonb DEFAULT NULL, checked boolean DEFAULT false) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT rights._follow(tbl, 'groups', 'group', jsonb_build_object('key', key, 'label', label),
                          jsonb_build_object('prefixes', prefixes, 'checked', checked))
$$;
COMMENT ON FUNCTION rights.follow_groups IS
    'Makes a group of each row of a table, and follows its changes; key and label name columns.';

CREATE FUNCTION rights.follow_members(
    tbl regclass, container text, member text, member_kind text DEFAULT 'user',
    prefixes jsonb DEFAULT NULL, checked boolean DEFAULT false) RETURNS void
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
                           jsonb_build_object('key', member, 'parent', container),
                           jsonb_build_object('prefixes', prefixes, 'checked', checked));
END $$;
COMMENT ON FUNCTION rights.follow_members IS
    'Makes a membership of each row of a table, and follows its changes; container names the column '
    'of the group, member that of the user, or of the group if member_kind is ''group''.';

CREATE FUNCTION rights.follow_pools(
    tbl regclass, key text, parent text DEFAULT NULL, private text DEFAULT NULL, label text DEFAULT NULL,
    path text DEFAULT NULL, separator text DEFAULT NULL,
    prefixes jsonb DEFAULT NULL, checked boolean DEFAULT false) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF parent IS NOT NULL AND path IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a tree has a parent column or a path, not both',
            HINT = 'Leave out one of the two.';
    ELSIF separator IS NOT NULL AND path IS NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a separator needs a path column',
            HINT = 'Name it with path => ''...'', or leave out the separator.';
    END IF;
    PERFORM rights._follow(
        tbl, 'pools', 'pool',
        jsonb_build_object('key', key, 'parent', parent, 'private', private, 'label', label, 'path', path),
        jsonb_build_object('separator', nullif(separator, ''), 'prefixes', prefixes, 'checked', checked));
END $$;
COMMENT ON FUNCTION rights.follow_pools IS
    'Makes a pool of each row of a table, and follows its changes; key, parent, private, label and '
    'path name columns.';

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
        RAISE undefined_object USING MESSAGE = format('table %s is not followed', tbl),
            HINT = 'The view rights.followed lists the tables that are.';
    END IF;
    PERFORM rights._follow_forget(tbl);
END $$;
COMMENT ON FUNCTION rights.unfollow IS
    'Stops following a table; what it has made stays, and its entries become ordinary ones.';
