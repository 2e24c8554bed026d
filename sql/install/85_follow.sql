-- Mirrors: the triggers that keep users, groups, members and pools in step with an application's
-- tables. 86_follow_calls.sql attaches them.
--
-- They run as the extension's owner, and so they never query the followed table: planning such a
-- query runs functions in the table's index expressions. They know only OLD, NEW and the two tables
-- below, and read values through output functions, never through casts.
--
-- A plan made while a table was empty may serve a whole bulk load. So they turn sequential scans
-- off, look rows up by subqueries and not by joins, and ask so that only one index fits.

-- What each table has put into pg_rights. The container is the group of a membership, else ''. A
-- table may hold a membership several times.
CREATE TABLE rights._followed (
    source    regclass NOT NULL,
    reference text COLLATE "C" NOT NULL,
    container text COLLATE "C" NOT NULL,
    kind      text COLLATE "C" NOT NULL,
    copies    integer NOT NULL,
    CONSTRAINT _followed_by_reference PRIMARY KEY (reference, container, source)
);
-- On an expression, so that a search by the primary key never takes this index instead.
CREATE INDEX _followed_by_source ON rights._followed ((source::bigint));
SELECT pg_catalog.pg_extension_config_dump('rights._followed',
    'WHERE source::pg_catalog.oid IN (SELECT oid FROM pg_catalog.pg_class)');

-- Steps that wait for a later row: 'link' or 'move' into the container, or 'drop'. A transaction
-- commits only once its steps are done, so no other ever sees one.
--
-- A step is either due in a round of _follow_settle, or awaits a change to one of some references,
-- and is not looked at until the history shows one. Rounds are numbered within a transaction, so
-- that a search for the steps that are due passes no dead rows. Two settings, local to the
-- transaction, hold the next round and how far the history has been read. Whoever changes them can
-- only put steps off until the commit, which tries them all.
CREATE TABLE rights._waiting (
    reference text COLLATE "C" NOT NULL,
    step      text COLLATE "C" NOT NULL,
    container text COLLATE "C" NOT NULL,
    xact      xid8 NOT NULL DEFAULT pg_catalog.pg_current_xact_id(),
    round     bigint,
    awaits    text[] COLLATE "C",
    CONSTRAINT _waiting_by_reference PRIMARY KEY (reference, step, container)
);
CREATE INDEX _waiting_by_round ON rights._waiting (xact, round);
CREATE INDEX _waiting_by_awaited ON rights._waiting USING gin (awaits)
    WITH (fastupdate = off) WHERE awaits IS NOT NULL;

-- A mirror is stored in one of its triggers, and so follows renames and dumps. The arguments are
-- its kind, the kind that its keys name, and the meaning of each column in the UPDATE OF list: key,
-- parent, private or label. In a membership the key is the member and the parent is the group.
CREATE VIEW rights._mirror AS
SELECT t.tgrelid::regclass AS source, argument[1] AS kind, argument[2] AS key_kind,
       (SELECT pg_catalog.jsonb_object_agg(argument[place + 2], a.attname)
        FROM pg_catalog.unnest(t.tgattr::smallint[]) WITH ORDINALITY bound (attnum, place)
        JOIN pg_catalog.pg_attribute a ON a.attrelid = t.tgrelid AND a.attnum = bound.attnum
       ) AS columns
FROM pg_catalog.pg_trigger t,
     pg_catalog.string_to_array(pg_catalog.encode(t.tgargs, 'escape'), E'\\000') argument
WHERE t.tgfoid = pg_catalog.to_regproc('rights._follow_trigger') AND t.tgnargs > 1;
COMMENT ON VIEW rights._mirror IS 'Internal: the followed tables.';
COMMENT ON COLUMN rights._mirror.source IS 'The followed table.';
COMMENT ON COLUMN rights._mirror.kind IS 'What its rows become: users, groups, members or pools.';
COMMENT ON COLUMN rights._mirror.key_kind IS 'The kind of the references that its keys name.';
COMMENT ON COLUMN rights._mirror.columns IS 'The name of each followed column, by its meaning.';

CREATE FUNCTION rights._follow_expression(key_kind text, columns jsonb, alias text) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT format('jsonb_build_object(%s)', string_agg(
        format('%L, %L || nullif(concat(%s.%I) COLLATE "C", %L)', meaning, prefix, alias, name, ''),
        ', '))
    FROM jsonb_each_text(columns) bound (meaning, name),
         LATERAL (SELECT CASE
             WHEN meaning = 'parent' AND key_kind <> 'pool' THEN 'group:'
             WHEN meaning IN ('key', 'parent') THEN key_kind || ':'
             ELSE '' END) spelling (prefix)
$$;
COMMENT ON FUNCTION rights._follow_expression IS
    'Internal: SQL that reads the followed columns of a row as a JSON object, keys as references.';

CREATE FUNCTION rights._follow_exists(reference text) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN reference = 'pool:/' OR EXISTS (SELECT FROM rights._node WHERE ref = reference);
END $$;
COMMENT ON FUNCTION rights._follow_exists IS 'Internal: whether that user, group or pool exists.';

CREATE FUNCTION rights._follow_round() RETURNS bigint
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN coalesce(nullif(current_setting('rights.follow_round', true), '')::bigint, 0);
END $$;
COMMENT ON FUNCTION rights._follow_round IS 'Internal: the next round in which steps are tried.';

CREATE FUNCTION rights._follow_wait(step text, reference text, container text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    next_round bigint := rights._follow_round();
BEGIN
    SET CONSTRAINTS rights._waiting_ends DEFERRED;
    INSERT INTO rights._waiting VALUES (reference, step, container, DEFAULT, next_round)
    ON CONFLICT DO NOTHING;
END $$;
COMMENT ON FUNCTION rights._follow_wait IS 'Internal: puts a step of a mirror off.';

CREATE FUNCTION rights._follow_obstacles(step text, reference text, container text) RETURNS text[]
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    above text[];
BEGIN
    IF step = 'drop' THEN
        -- One child, picked as if at random: whatever order they go in, few picks follow.
        RETURN (SELECT ARRAY[ref] FROM rights._node WHERE parent = reference
                ORDER BY hashtext(ref) LIMIT 1);
    ELSIF NOT rights._follow_exists(container) THEN
        RETURN ARRAY[container];
    ELSIF NOT rights._follow_exists(reference) THEN
        RETURN ARRAY[reference];
    ELSIF step = 'move' THEN
        above := ARRAY(
            WITH RECURSIVE chain (ref) AS (
                SELECT container COLLATE "C"
                UNION SELECT (SELECT n.parent FROM rights._node n WHERE n.ref = chain.ref)
                      FROM chain WHERE ref <> reference)
            SELECT ref FROM chain);
        -- It would be a cycle, until one of the pools on the way is moved.
        RETURN CASE WHEN reference = ANY (above) THEN above END;
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION rights._follow_obstacles IS
    'Internal: the references of which one must change before a step can be taken, or NULL.';

CREATE FUNCTION rights._follow_take(step text, reference text, container text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    CASE step
        WHEN 'link' THEN PERFORM rights.link(container, reference);
        WHEN 'move' THEN PERFORM rights.move(reference, container);
        WHEN 'drop' THEN PERFORM rights.drop(reference);
    END CASE;
    DELETE FROM rights._waiting w
    WHERE (w.reference, w.step, w.container)
        = (_follow_take.reference, _follow_take.step, _follow_take.container);
END $$;
COMMENT ON FUNCTION rights._follow_take IS 'Internal: takes a step, or fails with its reason.';

-- By the history, so that what is made, moved or dropped by a direct call counts too.
CREATE FUNCTION rights._follow_wake(next_round bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    seen bigint := nullif(current_setting('rights.follow_seen', true), '');
    newest bigint;
    change record;
BEGIN
    IF seen IS NULL THEN
        RETURN;
    END IF;
    newest := coalesce(pg_sequence_last_value('rights._history_id'), 0);
    FOR change IN
        SELECT action, target FROM rights._history WHERE id > seen AND id <= newest ORDER BY id, at
    LOOP
        CONTINUE WHEN change.action NOT IN ('create', 'change', 'drop');
        UPDATE rights._waiting SET round = next_round, awaits = NULL
        WHERE awaits @> ARRAY[change.target];
    END LOOP;
    PERFORM set_config('rights.follow_seen', newest::text, true);
END $$;
COMMENT ON FUNCTION rights._follow_wake IS
    'Internal: makes the steps due that await something which has changed since the last call.';

CREATE FUNCTION rights._follow_try(waiting rights._waiting) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    obstacles text[] := rights._follow_obstacles(waiting.step, waiting.reference, waiting.container);
BEGIN
    IF obstacles IS NULL THEN
        PERFORM rights._follow_take(waiting.step, waiting.reference, waiting.container);
        RETURN;
    END IF;
    UPDATE rights._waiting w SET round = NULL, awaits = obstacles
    WHERE (w.reference, w.step, w.container) = (waiting.reference, waiting.step, waiting.container);
    IF coalesce(current_setting('rights.follow_seen', true), '') = '' THEN
        PERFORM set_config('rights.follow_seen',
                           coalesce(pg_sequence_last_value('rights._history_id'), 0)::text, true);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_try IS 'Internal: takes a step, or notes what it awaits.';

-- Steps are sorted by an expression, or the primary key would be read whole for its order.
CREATE FUNCTION rights._follow_settle(last_chance boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    this_xact xid8 := pg_current_xact_id_if_assigned();
    this_round bigint := rights._follow_round();
    waiting rights._waiting;
BEGIN
    IF last_chance THEN
        UPDATE rights._waiting SET round = this_round, awaits = NULL
        WHERE xact = this_xact AND round IS DISTINCT FROM this_round;
    END IF;
    LOOP
        PERFORM rights._follow_wake(this_round);
        FOR waiting IN
            SELECT * FROM rights._waiting WHERE xact = this_xact AND round >= this_round
            ORDER BY reference || '', step, container
        LOOP
            PERFORM rights._follow_try(waiting);
        END LOOP;
        this_round := this_round + 1;
        EXIT WHEN NOT FOUND;
    END LOOP;
    PERFORM set_config('rights.follow_round', this_round::text, true);
    IF last_chance THEN
        PERFORM rights._follow_take(step, reference, container)
        FROM rights._waiting WHERE xact = this_xact ORDER BY reference || '', step, container;
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_settle IS
    'Internal: takes the steps that are ready, and at the last chance the others too.';

CREATE FUNCTION rights._follow_holds(container text, member text) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM rights._followed f
        WHERE f.reference = member AND f.container = _follow_holds.container AND f.copies > 0
          AND (SELECT true FROM pg_trigger
               WHERE tgrelid = f.source AND tgname = ('pg_rights_follow_' || f.kind)::name));
END $$;
COMMENT ON FUNCTION rights._follow_holds IS
    'Internal: whether a followed table holds that membership, or with no container that key.';

CREATE FUNCTION rights._follow_member(tbl regclass, item jsonb, more integer) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    link record;
    remaining integer;
BEGIN
    SELECT item ->> 'key' AS reference, item ->> 'parent' AS container INTO link;
    IF link.reference IS NULL OR link.container IS NULL THEN
        RETURN;
    END IF;
    INSERT INTO rights._followed AS f VALUES (tbl, link.reference, link.container, 'members', more)
    ON CONFLICT ON CONSTRAINT _followed_by_reference DO UPDATE SET copies = f.copies + more
    RETURNING f.copies INTO remaining;
    IF remaining = 0 THEN
        DELETE FROM rights._followed f
        WHERE (f.reference, f.container, f.source) = (link.reference, link.container, tbl);
    END IF;

    IF NOT rights._follow_holds(link.container, link.reference) THEN
        DELETE FROM rights._waiting w
        WHERE (w.reference, w.step, w.container) = (link.reference, 'link', link.container);
        PERFORM rights.unlink(l.container, l.member) FROM rights._link l
        WHERE (l.container, l.member) = (link.container, link.reference);
    ELSIF more < 0 THEN
        RETURN;
    -- A group waits for the statement's other rows, which may undo what looks like a cycle.
    ELSIF link.reference ^@ 'user:'
          AND rights._follow_obstacles('link', link.reference, link.container) IS NULL
    THEN
        PERFORM rights._follow_take('link', link.reference, link.container);
    ELSE
        PERFORM rights._follow_wait('link', link.reference, link.container);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_member IS
    'Internal: counts more or fewer rows that hold a membership, and links or unlinks to match.';

CREATE FUNCTION rights._follow_create(item jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reference text := item ->> 'key';
    parent text := item ->> 'parent';
BEGIN
    IF NOT rights._follow_exists(parent) AND parent IS NOT NULL THEN
        PERFORM rights._follow_wait('move', reference, parent);
        parent := NULL;
    END IF;
    PERFORM rights.create(reference, parent => parent, private => (item ->> 'private')::boolean,
                          label => item ->> 'label');
END $$;
COMMENT ON FUNCTION rights._follow_create IS 'Internal: makes the user, group or pool of a row.';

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
    -- A move always waits: its parent's key may yet pass to another row of the statement.
    IF before -> 'parent' <> after -> 'parent' THEN
        DELETE FROM rights._waiting WHERE reference = target AND step = 'move';
        PERFORM rights._follow_wait('move', target, coalesce(after ->> 'parent', 'pool:/'));
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_alter IS
    'Internal: follows a change to the label, private flag or parent of a row.';

CREATE FUNCTION rights._follow_drop(tbl regclass, target text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM rights._followed WHERE (reference, container, source) = (target, '', tbl);
    DELETE FROM rights._waiting WHERE reference = target AND step = 'move';
    IF EXISTS (SELECT FROM rights._node WHERE parent = target) THEN
        PERFORM rights._follow_wait('drop', target, '');
    ELSIF rights._follow_exists(target) THEN
        PERFORM rights.drop(target);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_drop IS
    'Internal: drops the user, group or pool of a row; a pool waits until it has no children.';

-- See src/api/change/rename.rs.
CREATE FUNCTION rights._follow_new_key(old_reference text, new_reference text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_new_key_wrapper';
COMMENT ON FUNCTION rights._follow_new_key IS
    'Internal: creates the new key of a user, group or pool, and moves what the old one has to it.';

CREATE FUNCTION rights._follow_rename(tbl regclass, was text, becomes text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM rights._follow_new_key(was, becomes);
    -- A pool that waits for its parent goes on waiting under its new key.
    PERFORM rights._follow_wait('move', becomes, container)
    FROM rights._waiting WHERE reference = was AND step = 'move';
    PERFORM rights._follow_drop(tbl, was);
END $$;
COMMENT ON FUNCTION rights._follow_rename IS
    'Internal: gives a user, group or pool a new key, and leaves nothing under the old one.';

CREATE FUNCTION rights._follow_node(tbl regclass, kind text, before jsonb, after jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    was text := before ->> 'key';
    becomes text := after ->> 'key';
BEGIN
    -- Rows that were written while the triggers did not fire own nothing here.
    IF NOT EXISTS (SELECT FROM rights._followed WHERE (reference, container, source) = (was, '', tbl))
    THEN
        IF was = becomes THEN
            RETURN;
        END IF;
        was := NULL;
    END IF;

    IF becomes IS NULL THEN
        PERFORM rights._follow_drop(tbl, was) WHERE was IS NOT NULL;
        RETURN;
    ELSIF was IS NULL THEN
        PERFORM rights._follow_create(after);
    ELSE
        PERFORM rights._follow_rename(tbl, was, becomes) WHERE was <> becomes;
        PERFORM rights._follow_alter(before, after);
    END IF;
    INSERT INTO rights._followed VALUES (tbl, becomes, '', kind, 1) ON CONFLICT DO NOTHING;
END $$;
COMMENT ON FUNCTION rights._follow_node IS
    'Internal: follows the insert, update or delete of a row that is a user, group or pool.';

CREATE FUNCTION rights._follow_remove(gone rights._followed) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF gone.kind = 'members' THEN
        PERFORM rights._follow_member(
            gone.source, jsonb_build_object('key', gone.reference, 'parent', gone.container),
            -gone.copies);
    ELSE
        PERFORM rights._follow_drop(gone.source, gone.reference);
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_remove IS 'Internal: takes out what a table no longer holds.';

CREATE FUNCTION rights._follow_trigger() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off AS $$
DECLARE
    mirror rights._mirror;
    before jsonb;
    after jsonb;
BEGIN
    SELECT * INTO mirror FROM rights._mirror WHERE source = TG_RELID AND kind = TG_ARGV[0];
    IF NOT FOUND THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('table %s is followed, but trigger "pg_rights_follow_%s" is gone',
                             TG_RELID::regclass, TG_ARGV[0]),
            HINT = format('Call rights.follow_%s again, or rights.unfollow.', TG_ARGV[0]);
    END IF;

    IF TG_LEVEL = 'STATEMENT' THEN
        IF TG_OP = 'TRUNCATE' THEN
            PERFORM rights._follow_remove(f) FROM rights._followed f
            WHERE f.source::bigint = TG_RELID::bigint AND f.kind = TG_ARGV[0];
        END IF;
        PERFORM rights._follow_settle(last_chance => false);
        RETURN NULL;
    END IF;

    EXECUTE format('SELECT %s, %s',
                   rights._follow_expression(mirror.key_kind, mirror.columns, '($1)'),
                   rights._follow_expression(mirror.key_kind, mirror.columns, '($2)'))
    INTO before, after USING OLD, NEW;
    IF mirror.kind = 'members' THEN
        PERFORM rights._follow_member(TG_RELID, before, -1);
        PERFORM rights._follow_member(TG_RELID, after, 1);
    ELSE
        PERFORM rights._follow_node(TG_RELID, mirror.kind, before, after);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION rights._follow_trigger IS 'Internal: the trigger function of a followed table.';

CREATE FUNCTION rights._follow_commit() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off AS $$
BEGIN
    IF EXISTS (SELECT FROM rights._waiting
               WHERE (reference, step, container) = (NEW.reference, NEW.step, NEW.container))
    THEN
        PERFORM rights._follow_settle(last_chance => true);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION rights._follow_commit IS 'Internal: refuses a commit while a step still waits.';

CREATE CONSTRAINT TRIGGER _waiting_ends AFTER INSERT ON rights._waiting
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION rights._follow_commit();
