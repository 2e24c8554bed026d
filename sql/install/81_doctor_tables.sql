
-- The checks of rights.doctor for what a protected table must have: row security,
-- policies, triggers and indexes.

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
           format('The permissive policy %I opens rows that pg_rights closes. '
                  'The fix drops it, and whoever relied on it loses those rows. To keep it as a further '
                  'condition, create it again AS RESTRICTIVE.', polname),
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
           'It has the policies of a protected table but is none, so they refuse every row. '
           'rights.protect protects it again. The fix drops them instead, and leaves its row security on.',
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
        ('pg_rights_added', 'rights._added'),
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

-- An index on citext with an operator class of text sorts Ann apart from ann.
CREATE FUNCTION rights._index_finds_keys(index regclass) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT rights._key_type(indrelid, attname) IS DISTINCT FROM 'citext'
           OR opcintype NOT IN ('text'::regtype, 'bpchar'::regtype)
    FROM pg_index JOIN pg_opclass c ON c.oid = indclass[0]
    JOIN pg_attribute ON (attrelid, attnum) = (indrelid, indkey[0])
    WHERE indexrelid = index
$$;
COMMENT ON FUNCTION rights._index_finds_keys IS
    'Internal: whether an index compares its first column as keys are compared.';

CREATE FUNCTION rights._doctor_indexes() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'missing_index', t.relation::text,
           format('The bound column %I has no index, so some checks read the whole table.', attname),
           format('CREATE INDEX ON %s%s (%I);', t.relation,
                  CASE WHEN typcategory = 'A' THEN ' USING gin' END, attname)
    FROM rights.tables t JOIN pg_attribute ON attrelid = t.relation AND attname::text = ANY (
        ARRAY[t.key, t.pool, t.owner, t.owner_group, t.tags, t.parent, t.type, t.visibility, t.author]
        || t.refers || ARRAY(SELECT jsonb_object_keys(t.user_columns)))
    JOIN pg_type ON pg_type.oid = atttypid
    WHERE NOT EXISTS (
        SELECT FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = c.relam
        WHERE indrelid = attrelid AND indpred IS NULL AND indisvalid
          -- For the parent of a child table, any column of the foreign key will do.
          AND (indkey[0] = attnum OR t.model = 'child' AND attname = t.parent AND EXISTS (
              SELECT FROM pg_constraint
              WHERE (conrelid, confrelid) = (attrelid, t.parent_table)
                AND conkey @> ARRAY[attnum, indkey[0]]))
          AND amname = CASE typcategory WHEN 'A' THEN 'gin' ELSE 'btree' END
          AND rights._index_finds_keys(indexrelid))
$$;
COMMENT ON FUNCTION rights._doctor_indexes IS 'Internal: bound columns without an index.';

CREATE FUNCTION rights._doctor_detaches() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'detach_pending', inhrelid::regclass::text,
           format('It is being detached from %s. Until that is finished, its keys stay taken.', member),
           format('ALTER TABLE %s DETACH PARTITION %s FINALIZE;', member, inhrelid::regclass)
    FROM rights._doctor_relations() JOIN pg_inherits ON inhparent = member
    WHERE inhdetachpending
$$;
COMMENT ON FUNCTION rights._doctor_detaches IS 'Internal: partitions that are half detached.';
