-- rights.doctor and its checks. All of them run with the caller's privileges, and only read.

CREATE TYPE rights._finding AS (severity text, code text, subject text, problem text, fix text);

CREATE FUNCTION rights._doctor_protect(t rights.tables) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT format('SELECT rights.protect(%L, %s);', t.relation,
                  string_agg(format('%s => %L', argument, value), ', '))
    FROM (VALUES
        ('name', t.name), ('model', nullif(t.model, 'realms')), ('key', t.key), ('pool', t.pool),
        ('owner', t.owner), ('owner_group', t.owner_group), ('tags', t.tags), ('parent', t.parent),
        ('parent_table', t.parent_table::text), ('type', t.type), ('visibility', t.visibility),
        ('public_columns', t.public_columns::text), ('refers', t.refers::text),
        ('object_acl', nullif(t.object_acl, true)::text), ('enforce', nullif(t.enforce, true)::text),
        ('force', nullif(t.force, true)::text)) arguments (argument, value)
    WHERE value IS NOT NULL
$$;
COMMENT ON FUNCTION rights._doctor_protect IS
    'Internal: the call that protects a table again as it is, and so puts back what it lacks.';

CREATE FUNCTION rights._doctor_relations()
RETURNS TABLE (member regclass, root regclass, enforce boolean, force boolean, protect text)
LANGUAGE sql STABLE ROWS 10 SET search_path = pg_catalog, pg_temp AS $$
    SELECT member, t.relation, t.enforce, t.force, rights._doctor_protect(t)
    FROM rights.tables t,
         LATERAL (SELECT t.relation UNION SELECT relid FROM pg_partition_tree(t.relation)) m (member)
$$;
COMMENT ON FUNCTION rights._doctor_relations IS 'Internal: the protected tables and their partitions.';

CREATE FUNCTION rights._doctor_row_security() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'error',
           CASE WHEN member = root THEN 'row_security_off' ELSE 'unprotected_partition' END,
           member::text, 'Row-level security is off, so whoever may query it gets every row.',
           format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY;', member)
    FROM rights._doctor_relations() JOIN pg_class ON oid = member
    WHERE enforce AND NOT relrowsecurity
    UNION ALL
    SELECT 'error', 'row_security_not_forced', member::text,
           format('Row-level security does not bind its owner, %s.', relowner::regrole),
           format('ALTER TABLE %s FORCE ROW LEVEL SECURITY;', member)
    FROM rights._doctor_relations() JOIN pg_class ON oid = member
    WHERE enforce AND force AND NOT relforcerowsecurity
    UNION ALL
    SELECT 'info', CASE WHEN t.enforce THEN 'row_security_not_forced' ELSE 'row_security_off' END,
           t.relation::text,
           CASE WHEN t.enforce THEN 'It is protected with force => false: its owner gets every row.'
                ELSE 'It is protected with enforce => false: only queries that ask are checked.' END,
           rights._doctor_protect(jsonb_populate_record(t, '{"enforce": true, "force": true}'))
    FROM rights.tables t JOIN pg_class c ON c.oid = t.relation
    WHERE CASE WHEN t.enforce THEN NOT t.force AND NOT c.relforcerowsecurity
               ELSE NOT c.relrowsecurity END
$$;
COMMENT ON FUNCTION rights._doctor_row_security IS 'Internal: row security that is off or not forced.';

CREATE FUNCTION rights._doctor_policies() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH own (name, filter, write_check) AS (VALUES
        ('pg_rights_select', 'has_right(''read''::text, ', ''),
        ('pg_rights_insert', '', 'rights._admits_row(false, '),
        ('pg_rights_update', 'has_right(''write''::text, ', 'rights._admits_row(true, '),
        ('pg_rights_delete', 'has_right(''delete''::text, ', '')),
    home (prefix) AS (
        SELECT coalesce(nullif(extnamespace::regnamespace::text, 'pg_catalog') || '.', '')
        FROM pg_extension WHERE extname = 'pg_rights')
    SELECT 'error', 'permissive_policy', member::text,
           format('The permissive policy %I opens rows that pg_rights closes.', polname),
           format('DROP POLICY %I ON %s;', polname, member)
    FROM rights._doctor_relations() JOIN pg_policy ON polrelid = member
    WHERE enforce AND polpermissive AND polname NOT IN (SELECT name FROM own)
    UNION ALL
    SELECT 'error', 'policy_missing', member::text,
           format('Missing or altered: the policy %s.', string_agg(name, ', ' ORDER BY name)), protect
    FROM rights._doctor_relations(), own, home
    WHERE enforce AND NOT EXISTS (
        SELECT FROM pg_policy
        WHERE polrelid = member AND polname = name AND polpermissive AND polroles = '{0}'
          AND (filter = '' OR pg_get_expr(polqual, polrelid) ^@ (prefix || filter))
          AND (write_check = '' OR pg_get_expr(polwithcheck, polrelid) ^@ write_check))
    GROUP BY member, protect
    UNION ALL
    SELECT 'warning', 'policy_left_over', polrelid::regclass::text,
           'It has the policies of a protected table but is none, so they refuse every row.',
           string_agg(format('DROP POLICY %I ON %s;', polname, polrelid::regclass), ' ' ORDER BY polname)
    FROM pg_policy JOIN own ON name = polname
    WHERE polrelid NOT IN (SELECT member FROM rights._doctor_relations())
      AND coalesce(pg_partition_root(polrelid), polrelid) NOT IN (SELECT relation FROM rights._bad_bindings())
    GROUP BY polrelid
$$;
COMMENT ON FUNCTION rights._doctor_policies IS 'Internal: policies too many, missing or altered.';

CREATE FUNCTION rights._doctor_triggers() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH own (name, function) AS (VALUES
        ('pg_rights_before', 'rights._before'::regproc), ('pg_rights_after', 'rights._after'),
        ('pg_rights_truncate', 'rights._statement'), ('pg_rights_truncated', 'rights._statement'))
    SELECT 'error', 'trigger_missing', member::text,
           format('Missing: the trigger %s.', string_agg(name, ', ' ORDER BY name)), protect
    FROM rights._doctor_relations(), own
    WHERE NOT EXISTS (SELECT FROM pg_trigger WHERE (tgrelid, tgname, tgfoid) = (member, name, function))
    GROUP BY member, protect
    UNION ALL
    SELECT 'error', 'trigger_disabled', tgrelid::regclass::text,
           format('Not always enabled: the trigger %s.', string_agg(tgname, ', ' ORDER BY tgname)),
           format('ALTER TABLE %s %s;', tgrelid::regclass,
                  string_agg(format('ENABLE ALWAYS TRIGGER %I', tgname), ', ' ORDER BY tgname))
    FROM pg_trigger
    WHERE tgenabled <> 'A' AND tgfoid IN (SELECT function FROM own UNION SELECT 'rights._changed')
    GROUP BY tgrelid
    UNION ALL
    SELECT 'error', 'trigger_disabled', evtname::text,
           'This event trigger is not always enabled, so a change of the schema can open a table.',
           format('ALTER EVENT TRIGGER %I ENABLE ALWAYS;', evtname)
    FROM pg_event_trigger WHERE evtenabled <> 'A' AND evtfoid = 'rights._ddl'::regproc
$$;
COMMENT ON FUNCTION rights._doctor_triggers IS 'Internal: triggers that are missing or do not fire.';

CREATE FUNCTION rights._doctor_mirrors() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT DISTINCT 'error', 'mirror_broken', tgrelid::regclass::text,
           format('A trigger that follows its %s is missing, disabled or set to fire on replicas.', kind),
           CASE WHEN m.source IS NULL THEN format('SELECT rights.unfollow(%L);', tgrelid::regclass)
                WHEN kind = 'members' THEN
                    format('SELECT rights.follow_members(%L, %L, %L, %L);', m.source,
                           m.columns ->> 'parent', m.columns ->> 'key', m.key_kind)
                ELSE format('SELECT rights.follow_%s(%L, %s);', kind, m.source,
                            (SELECT string_agg(format('%s => %L', key, value), ', ')
                             FROM jsonb_each_text(m.columns))) END
    FROM (SELECT tgrelid, split_part(encode(tgargs, 'escape'), E'\\000', 1) AS kind
          FROM pg_trigger WHERE tgfoid = 'rights._follow_trigger'::regproc
          GROUP BY 1, 2 HAVING count(*) FILTER (WHERE tgenabled = 'O') < 4) broken
    LEFT JOIN LATERAL (SELECT source, key_kind, columns FROM rights._mirror m
                       WHERE (m.source, m.kind) = (tgrelid, broken.kind)) m ON true
$$;
COMMENT ON FUNCTION rights._doctor_mirrors IS 'Internal: followed tables whose changes get lost.';

CREATE FUNCTION rights._doctor_views() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH RECURSIVE reads (reader, source) AS (
        SELECT DISTINCT r.ev_class, d.refobjid FROM pg_rewrite r JOIN pg_depend d ON d.objid = r.oid
        WHERE d.classid = 'pg_rewrite'::regclass AND d.refclassid = 'pg_class'::regclass
          AND r.rulename = '_RETURN' AND d.refobjid <> r.ev_class),
    derived (relation) AS (
        SELECT member::oid FROM rights._doctor_relations() WHERE enforce
        UNION SELECT reader FROM reads JOIN derived ON relation = source)
    SELECT 'error', 'view_bypasses', v.oid::regclass::text,
           format('It reads %s as its owner, %s, who bypasses row-level security.',
                  string_agg(member::text, ', ' ORDER BY member::text), v.relowner::regrole),
           format('ALTER VIEW %s SET (security_invoker);', v.oid::regclass)
    FROM rights._doctor_relations()
    JOIN pg_class t ON t.oid = member
    JOIN reads ON source = member
    JOIN pg_class v ON v.oid = reader AND v.relkind = 'v'
    JOIN pg_roles o ON o.oid = v.relowner
    WHERE enforce
      AND (o.rolsuper OR o.rolbypassrls
           OR NOT t.relforcerowsecurity AND pg_has_role(o.oid, t.relowner, 'USAGE'))
      AND NOT EXISTS (SELECT FROM pg_options_to_table(v.reloptions)
                      WHERE CASE option_name WHEN 'security_invoker' THEN option_value::boolean END)
      -- The view of a table's public columns asks for itself.
      AND (obj_description(v.oid, 'pg_class') LIKE '%Kept by rights.protect.') IS NOT TRUE
    GROUP BY v.oid, v.relowner
    UNION ALL
    SELECT 'warning', 'view_bypasses', v.oid::regclass::text,
           format('This materialized view gives a copy of protected rows to %s.', grantees),
           format('REVOKE ALL ON %s FROM %s CASCADE;', v.oid::regclass, grantees)
    FROM derived JOIN pg_class v ON v.oid = relation AND v.relkind = 'm',
         LATERAL (
            SELECT string_agg(DISTINCT coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'), ', ')
            FROM (SELECT v.relacl UNION ALL SELECT attacl FROM pg_attribute WHERE attrelid = v.oid)
                 lists (acl), aclexplode(acl)
            WHERE privilege_type = 'SELECT' AND grantee <> v.relowner) others (grantees)
    WHERE grantees IS NOT NULL
$$;
COMMENT ON FUNCTION rights._doctor_views IS 'Internal: views that show rows past row security.';

CREATE FUNCTION rights._doctor_roles() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH gateways (role) AS (
        SELECT DISTINCT grantee
        FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE oid = 'rights.act_as'::regproc AND grantee <> proowner)
    SELECT 'error', 'public_gateway', 'PUBLIC', 'Every role may name any user, administrators too.',
           'REVOKE EXECUTE ON FUNCTION rights.act_as FROM PUBLIC;'
    FROM gateways WHERE role = 0
    UNION ALL
    SELECT 'error', 'role_bypasses', oid::regrole::text,
           'This gateway is a superuser, so it gets every row whoever it names.',
           format('ALTER ROLE %I NOSUPERUSER NOBYPASSRLS;', rolname)
    FROM gateways JOIN pg_roles ON oid = role WHERE rolsuper
    UNION ALL
    SELECT 'warning', 'role_bypasses', oid::regrole::text,
           format('It has BYPASSRLS, and privileges on %s.',
                  string_agg(DISTINCT root::text, ', ' ORDER BY root::text)),
           format('ALTER ROLE %I NOBYPASSRLS;', rolname)
    FROM pg_roles, rights._doctor_relations()
    WHERE enforce AND rolbypassrls AND NOT rolsuper
      AND (has_any_column_privilege(oid, member, 'SELECT, INSERT, UPDATE')
           OR has_table_privilege(oid, member, 'DELETE'))
    GROUP BY oid, rolname
$$;
COMMENT ON FUNCTION rights._doctor_roles IS 'Internal: roles that get past row security.';

CREATE FUNCTION rights._doctor_foreign_keys() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'foreign_key_action', member::text,
           format('By the foreign key %I, a change to %s changes its rows unchecked.',
                  conname, confrelid::regclass),
           format('ALTER TABLE %s DROP CONSTRAINT %2$I, ADD CONSTRAINT %2$I %s;', member, conname,
                  regexp_replace(pg_get_constraintdef(c.oid),
                                 format(' ON (%s) (CASCADE|SET NULL|SET DEFAULT)( [(][^)]*[)])?', events),
                                 '', 'g'))
    FROM rights._doctor_relations() JOIN pg_constraint c ON conrelid = member,
         -- Rights follow the key of a followed table, so a cascade from there changes none.
         LATERAL (SELECT confupdtype = 'c' AND EXISTS (
             SELECT FROM rights._mirror m JOIN pg_attribute a ON a.attrelid = m.source
             WHERE m.source = confrelid AND m.kind <> 'members'
               AND a.attname = m.columns ->> 'key' AND confkey = ARRAY[a.attnum])) f (follows),
         concat_ws('|', CASE WHEN confdeltype IN ('c', 'n', 'd') THEN 'DELETE' END,
                   CASE WHEN confupdtype IN ('c', 'n', 'd') AND NOT follows THEN 'UPDATE' END) events
    WHERE enforce AND contype = 'f' AND conparentid = 0 AND events <> ''
$$;
COMMENT ON FUNCTION rights._doctor_foreign_keys IS 'Internal: foreign-key actions, which skip the checks.';

CREATE FUNCTION rights._doctor_indexes() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'missing_index', t.relation::text,
           format('The bound column %I has no index, so some checks read the whole table.', attname),
           format('CREATE INDEX ON %s%s (%I);', t.relation,
                  CASE attname WHEN t.tags THEN ' USING gin' END, attname)
    FROM rights.tables t JOIN pg_attribute ON attrelid = t.relation AND attname::text = ANY (
        ARRAY[t.key, t.pool, t.owner, t.owner_group, t.tags, t.parent, t.type, t.visibility] || t.refers)
    WHERE NOT EXISTS (
        SELECT FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = c.relam
        WHERE indrelid = attrelid AND indkey[0] = attnum AND indpred IS NULL AND indisvalid
          AND (amname = 'gin' OR attname IS DISTINCT FROM t.tags))
$$;
COMMENT ON FUNCTION rights._doctor_indexes IS 'Internal: bound columns without an index.';

CREATE FUNCTION rights._doctor_publications() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'error', 'stamp_published', p.pubname::text,
           'It publishes rights._stamp, which each database must keep for itself.',
           CASE WHEN p.puballtables THEN format(
                    'DROP PUBLICATION %1$I; CREATE PUBLICATION %1$I FOR TABLE %s%s '
                    'WITH (publish = %L, publish_via_partition_root = %s);', p.pubname, wanted,
                    (SELECT ', TABLES IN SCHEMA ' || string_agg(DISTINCT quote_ident(schemaname), ', ')
                     FROM pg_publication_tables WHERE pubname = p.pubname AND schemaname <> 'rights'),
                    concat_ws(', ', CASE WHEN p.pubinsert THEN 'insert' END,
                              CASE WHEN p.pubupdate THEN 'update' END,
                              CASE WHEN p.pubdelete THEN 'delete' END,
                              CASE WHEN p.pubtruncate THEN 'truncate' END),
                    p.pubviaroot::text)
                WHEN EXISTS (SELECT FROM pg_publication_rel
                             WHERE prpubid = p.oid AND prrelid = 'rights._stamp'::regclass)
                THEN format('ALTER PUBLICATION %I DROP TABLE rights._stamp;', p.pubname)
                ELSE format('ALTER PUBLICATION %1$I DROP TABLES IN SCHEMA rights; '
                            'ALTER PUBLICATION %1$I ADD TABLE %s;', p.pubname, wanted) END
    FROM pg_publication p JOIN pg_publication_tables t USING (pubname),
         (VALUES ('rights._node, rights._link, rights._entry, rights._definition')) own (wanted)
    WHERE t.schemaname = 'rights' AND t.tablename = '_stamp'
$$;
COMMENT ON FUNCTION rights._doctor_publications IS 'Internal: publications that hold the stamps.';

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
           'The row is gone, but entries or links still name it.',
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
    WHERE CASE WHEN valid_to < greatest(statement_timestamp(), now()) THEN rights._doctor_exists(target) END
    UNION ALL
    SELECT 'warning', 'unbacked_link', collection,
           format('Its owner does not back %s on %s, so the collection does not give it.',
                  string_agg(right_name, ', ' ORDER BY right_name), member),
           format('SELECT rights.unlink(%L, %L);', collection, member)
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
    t rights.tables;
BEGIN
    FOR t IN SELECT * FROM rights.tables WHERE pool IS NOT NULL LOOP
        IF rights._doctor_runs_foreign_code(t.relation)
           OR NOT has_column_privilege(t.relation, t.pool, 'SELECT')
           OR NOT has_schema_privilege((SELECT relnamespace FROM pg_class WHERE oid = t.relation), 'USAGE')
        THEN
            RAISE NOTICE 'did not look for unknown pools in %', t.relation USING
                DETAIL = 'You may not read all its rows, or that would run another role''s code.';
            CONTINUE;
        END IF;
        -- A private pool opens the rows to nobody, bar the root's sticky entries.
        RETURN QUERY EXECUTE format($sql$
            SELECT 'warning', 'unknown_pool', reference COLLATE "default",
                   format('No such pool exists, yet it holds %%s of the rows of %%s.', rows, $1),
                   format('SELECT rights.create(%%L, private => true, if_not_exists => true);',
                          reference COLLATE "default")
            FROM (SELECT concat('pool:', t.%I) COLLATE "C", count(*) FROM %s t GROUP BY 1)
                 used (reference, rows)
            WHERE reference NOT IN ('pool:', 'pool:/')
              AND reference NOT IN (SELECT p.reference FROM rights.pools p)$sql$, t.pool, t.relation)
        USING t.relation;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._doctor_pools IS 'Internal: rows in pools that were never made.';

CREATE FUNCTION rights.doctor()
RETURNS TABLE (severity text, code text, subject text, problem text, fix text)
LANGUAGE plpgsql STABLE ROWS 10 SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    administrator boolean := rights._administers(NULL);
BEGIN
    IF NOT rights._administers('system') THEN
        RAISE insufficient_privilege USING MESSAGE = 'permission denied to run rights.doctor',
            DETAIL = 'That takes an administrator, or the right "system.rightsmanagement".';
    ELSIF NOT administrator THEN
        RAISE NOTICE 'only an administrator gets the findings about rows, entries and links';
    END IF;
    RETURN QUERY
    SELECT * FROM (
        SELECT * FROM rights._doctor_row_security()
        UNION ALL SELECT * FROM rights._doctor_policies()
        UNION ALL SELECT * FROM rights._doctor_triggers()
        UNION ALL SELECT * FROM rights._doctor_bindings()
        UNION ALL SELECT * FROM rights._doctor_equality()
        UNION ALL SELECT * FROM rights._doctor_privileges()
        UNION ALL SELECT * FROM rights._doctor_mirrors()
        UNION ALL SELECT * FROM rights._doctor_views()
        UNION ALL SELECT * FROM rights._doctor_roles()
        UNION ALL SELECT * FROM rights._doctor_foreign_keys()
        UNION ALL SELECT * FROM rights._doctor_indexes()
        UNION ALL SELECT * FROM rights._doctor_publications()
        UNION ALL SELECT * FROM rights._doctor_entries() WHERE administrator
        UNION ALL SELECT * FROM rights._doctor_pools() WHERE administrator) f
    ORDER BY array_position('{error,warning,info}', f.severity), f.code, f.subject, f.problem;
END $$;
COMMENT ON FUNCTION rights.doctor IS
    'What weakens or slows the protection, gravest first, each with the SQL that mends it.';
