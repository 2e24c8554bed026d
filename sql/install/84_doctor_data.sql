
-- The checks of rights.doctor for stored entries and links, and for the rows of protected tables.
-- Only an administrator gets their findings.

CREATE FUNCTION rights._doctor_exists(target text) RETURNS boolean
LANGUAGE plpgsql STABLE COST 1000 SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM rights.settings(target);
    RETURN true;
EXCEPTION WHEN undefined_object THEN
    RETURN false;
END $$;
COMMENT ON FUNCTION rights._doctor_exists IS
    'Internal: whether a target exists, found without a query on its table.';

CREATE FUNCTION rights._doctor_entries() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH mentioned (reference) AS MATERIALIZED (
        SELECT target FROM rights.entries
        UNION SELECT unnest(ARRAY[container, member]) FROM rights.links)
    SELECT 'error', 'row_gone', reference,
           'The row is gone, but entries or links still name it. The fix deletes them.',
           format('DELETE FROM rights._entry WHERE target = %1$L; '
                  'DELETE FROM rights._link WHERE %1$L IN (container, member); '
                  'DELETE FROM rights._node WHERE ref = %1$L;', reference)
    FROM mentioned
    WHERE CASE WHEN split_part(reference, ':', 1) IN (SELECT name FROM rights.tables)
               THEN NOT rights._doctor_exists(reference) END
    UNION ALL
    SELECT 'info', 'expired_entry', target,
           format('Entry %s, for %s, expired at %s.', id, who, valid_to),
           format('SELECT rights.set_acl(%1$L, jsonb_path_query_array(rights.get_acl(%1$L), %L));',
                  target, format('$[*] ? (@._id != %s)', id))
    FROM rights.entries
    WHERE CASE WHEN valid_to < greatest(statement_timestamp(), now()) AND source IS NULL
               THEN rights._doctor_exists(target) END
    UNION ALL
    SELECT 'warning', 'unbacked_link', collection,
           format('Its owner does not back %s on %s, so the collection does not give it. '
                  'Grant that to the owner with grantable => true, and it does again. The fix instead takes '
                  'the row out of the collection, and out of followed tables that put it there, which ends '
                  'all that the collection gives on it.',
                  string_agg(right_name, ', ' ORDER BY right_name), member),
           rights._doctor_unlink(collection, member)
    FROM rights._unbacked() GROUP BY collection, member
$$;
COMMENT ON FUNCTION rights._doctor_entries IS 'Internal: entries and links that give nothing.';

CREATE FUNCTION rights._doctor_runs_foreign_code(tbl regclass) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH family (member) AS (SELECT tbl::oid UNION SELECT relid FROM pg_partition_tree(tbl)),
    planned (classid, objid) AS (
        SELECT 'pg_class'::regclass, member FROM family
        UNION SELECT 'pg_class', indexrelid FROM pg_index JOIN family ON indrelid = member
        UNION SELECT 'pg_statistic_ext', oid FROM pg_statistic_ext JOIN family ON stxrelid = member),
    code (refclassid, refobjid, owner) AS (
        SELECT tableoid, oid, proowner FROM pg_proc
        UNION ALL SELECT tableoid, oid, oprowner FROM pg_operator)
    SELECT row_security_active(tbl) OR EXISTS (
        SELECT FROM planned JOIN pg_depend USING (classid, objid) JOIN code USING (refclassid, refobjid)
        JOIN pg_roles ON pg_roles.oid = owner
        WHERE NOT rolsuper AND rolname <> current_user)
$$;
COMMENT ON FUNCTION rights._doctor_runs_foreign_code IS
    'Internal: whether a query on a table would run policies, or another role''s functions in its '
    'indexes, statistics or partition key, which the planner evaluates.';

CREATE FUNCTION rights._doctor_pools() RETURNS SETOF rights._finding
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET constraint_exclusion = off AS $$
DECLARE
    protected rights.tables;
BEGIN
    FOR protected IN SELECT * FROM rights.tables WHERE pool IS NOT NULL LOOP
        IF rights._doctor_runs_foreign_code(protected.relation)
           OR NOT has_column_privilege(protected.relation, protected.pool, 'SELECT')
           OR NOT has_schema_privilege(
               (SELECT relnamespace FROM pg_class WHERE oid = protected.relation), 'USAGE')
        THEN
            RAISE NOTICE 'did not look for unknown pools in %', protected.relation USING
                DETAIL = 'You may not read all its rows, or that would run another role''s code.';
            CONTINUE;
        END IF;
        -- The suggested pool is private, so that creating it opens the rows only to the sticky
        -- entries of the root pool.
        RETURN QUERY EXECUTE format($sql$
            SELECT 'warning', 'unknown_pool', reference COLLATE "default",
                   format('No such pool exists, yet it holds %%s of the rows of %%s.', rows, $1),
                   format('SELECT rights.create(%%L, private => true, if_not_exists => true);',
                          reference COLLATE "default")
            FROM (SELECT concat('pool:', $2, %3$s) COLLATE "C", count(*) FROM %2$s t
                  WHERE concat(t.%1$I) COLLATE "C" <> '' GROUP BY 1)
                 used (reference, rows)
            WHERE reference <> 'pool:/'
              AND reference NOT IN (SELECT p.reference FROM rights.pools p)$sql$,
            protected.pool, protected.relation,
            rights._follow_key_text(protected.relation, protected.pool, 't'))
        USING protected.relation, protected.prefixes ->> protected.pool;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._doctor_pools IS 'Internal: rows in pools that were never made.';
