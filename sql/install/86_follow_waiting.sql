
-- The steps of a mirror that wait for a later row (see 85_follow.sql).
--
-- Trying every waiting step after every statement would take quadratic time. So a step in
-- rights._waiting is in one of two states. Either it is due, and "round" says in which round of
-- _follow_settle it is to be tried. Or it has been tried, and "awaits" lists the references of
-- which one must change first. It is then left alone until the history shows such a change, which
-- makes it due again.
--
-- Rounds are numbered within a transaction, so that the index search for the steps that are due
-- does not pass the dead rows of earlier rounds and transactions.
--
-- Two settings are local to the transaction: rights.follow_round is the next round, and
-- rights.follow_seen is the id of the last history row that has been read. Any role can change
-- them, but that only delays steps until the commit, which tries them all.

CREATE FUNCTION rights._follow_round() RETURNS bigint
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN coalesce(nullif(current_setting('rights.follow_round', true), '')::bigint, 0);
END $$;
COMMENT ON FUNCTION rights._follow_round IS 'Internal: the next round in which steps are tried.';

CREATE FUNCTION rights._follow_wait(step text, reference text, container text, item jsonb DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    next_round bigint := rights._follow_round();
    actor text := rights._follow_actor();
BEGIN
    -- After SET CONSTRAINTS ALL IMMEDIATE, the check for the commit would run at once, and refuse a
    -- step that a later row makes possible.
    SET CONSTRAINTS rights._waiting_ends DEFERRED;
    INSERT INTO rights._waiting AS w
    VALUES (reference, step, container, DEFAULT, next_round, NULL, ARRAY[actor], item)
    ON CONFLICT ON CONSTRAINT _waiting_by_reference
    DO UPDATE SET actors = w.actors || actor WHERE actor <> ALL (w.actors);
END $$;
COMMENT ON FUNCTION rights._follow_wait IS 'Internal: puts a step of a mirror off.';

CREATE FUNCTION rights._follow_obstacles(step text, reference text, container text) RETURNS text[]
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    ancestors text[];
BEGIN
    IF step = 'drop' THEN
        -- Await a single child, chosen by its hash. If it were the first by key, and the children
        -- went in that order, the step would wake and read all the remaining children once for each
        -- of them.
        RETURN (SELECT ARRAY[ref] FROM rights._node WHERE parent = reference
                ORDER BY hashtext(ref) LIMIT 1);
    ELSIF step = 'path' THEN
        RETURN rights._follow_same_path(container::oid, reference);
    ELSIF NOT rights._follow_exists(container) THEN
        RETURN ARRAY[container];
    ELSIF step = 'create' THEN
        RETURN NULL;
    ELSIF step = 'put' THEN
        RETURN CASE WHEN NOT rights._follow_writers_find(container, reference) THEN ARRAY[reference] END;
    ELSIF NOT rights._follow_exists(reference) THEN
        RETURN ARRAY[reference];
    ELSIF step = 'move' THEN
        ancestors := ARRAY(
            WITH RECURSIVE chain (ref) AS (
                SELECT container COLLATE "C"
                UNION SELECT (SELECT n.parent FROM rights._node n WHERE n.ref = chain.ref)
                      FROM chain WHERE ref <> reference)
            SELECT ref FROM chain);
        -- If the pool is above its new parent, the move would make a cycle until one of the pools
        -- in that chain has moved.
        RETURN CASE WHEN reference = ANY (ancestors) THEN ancestors END;
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION rights._follow_obstacles IS
    'Internal: the references of which one must change before a step can be taken, or NULL.';

CREATE FUNCTION rights._follow_take(step text, reference text, container text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    outer_actor text := rights._follow_actor();
    taken rights._waiting;
    actor text;
BEGIN
    DELETE FROM rights._waiting w
    WHERE (w.reference, w.step, w.container)
        = (_follow_take.reference, _follow_take.step, _follow_take.container)
    RETURNING * INTO taken;
    FOREACH actor IN ARRAY coalesce(taken.actors, '{}') LOOP
        PERFORM rights._follow_act_as(actor);
        CASE step
            WHEN 'link' THEN PERFORM rights.link(container, reference);
            WHEN 'put' THEN PERFORM rights._follow_take_put(container, reference);
            -- If the user is still missing, rights.set_owner says so.
            WHEN 'own' THEN PERFORM rights.set_owner(reference, container)
                            WHERE NOT rights._follow_set_owner(reference, container);
            WHEN 'move' THEN PERFORM rights.move(reference, container);
            WHEN 'drop' THEN PERFORM rights.drop(reference) WHERE rights._follow_exists(reference);
            WHEN 'create' THEN PERFORM rights._follow_create_under(container, taken.item);
            WHEN 'path' THEN PERFORM rights._follow_place(container::oid, reference, taken.item);
        END CASE;
    END LOOP;
    PERFORM rights._follow_act_as(outer_actor);
END $$;
COMMENT ON FUNCTION rights._follow_take IS 'Internal: takes a waiting step, or fails with its reason.';

-- The changes are read from the history, so that a direct call of rights.create, rights.move or
-- rights.drop wakes a step too. rights.follow_seen is set only once some step has had to await
-- something.
CREATE FUNCTION rights._follow_wake(next_round bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    last_read_id bigint := nullif(current_setting('rights.follow_seen', true), '');
    newest_id bigint;
    change record;
BEGIN
    IF last_read_id IS NULL THEN
        RETURN;
    END IF;
    newest_id := coalesce(pg_sequence_last_value('rights._history_id'), 0);
    FOR change IN
        SELECT action, target FROM rights._history
        WHERE id > last_read_id AND id <= newest_id ORDER BY id, at
    LOOP
        CONTINUE WHEN change.action NOT IN ('create', 'change', 'drop');
        UPDATE rights._waiting SET round = next_round, awaits = NULL
        WHERE awaits @> ARRAY[change.target];
    END LOOP;
    PERFORM set_config('rights.follow_seen', newest_id::text, true);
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

-- With last_chance, every step is tried again, and a step that is still impossible is taken anyway,
-- so that it fails with its own error.
--
-- The steps are sorted by an expression. Otherwise the planner could read the whole primary key to
-- get its order.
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
        -- Taking a step may put off others, which are then due in the next round.
        PERFORM set_config('rights.follow_round', (this_round + 1)::text, true);
        FOR waiting IN
            SELECT * FROM rights._waiting WHERE xact = this_xact AND round >= this_round
            ORDER BY reference || '', step, container
        LOOP
            PERFORM rights._follow_try(waiting);
        END LOOP;
        this_round := this_round + 1;
        EXIT WHEN NOT FOUND;
    END LOOP;
    IF last_chance THEN
        PERFORM rights._follow_take(step, reference, container)
        FROM rights._waiting WHERE xact = this_xact ORDER BY reference || '', step, container;
    END IF;
    PERFORM rights._follow_grants_settle(at_commit => false);
END $$;
COMMENT ON FUNCTION rights._follow_settle IS
    'Internal: takes the steps that are ready, and at the last chance the others too.';

CREATE FUNCTION rights._follow_commit() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET pg_rights_mirror.actor = '' AS $$
BEGIN
    IF NEW.step = 'grants' THEN
        -- A step that still waits may make what a row needs.
        PERFORM rights._follow_settle(last_chance => true);
        PERFORM rights._follow_grants_settle(at_commit => true);
    ELSIF EXISTS (SELECT FROM rights._waiting
                  WHERE (reference, step, container) = (NEW.reference, NEW.step, NEW.container))
    THEN
        PERFORM rights._follow_settle(last_chance => true);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION rights._follow_commit IS 'Internal: refuses a commit while a step still waits.';

CREATE CONSTRAINT TRIGGER _waiting_ends AFTER INSERT ON rights._waiting
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION rights._follow_commit();
