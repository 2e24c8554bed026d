
-- rights.doctor, and what its checks share. The checks are in the other doctor files. Each returns
-- rows of rights._finding, runs with the caller's privileges, and only reads. To add a check, write
-- such a function and add it to the list in rights.doctor.

CREATE TYPE rights._finding AS (severity text, code text, subject text, problem text, fix text);

CREATE FUNCTION rights._doctor_protect(t rights.tables) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT format('SELECT rights.%s(%L, %s);',
                  CASE t.model WHEN 'child' THEN 'protect_child' ELSE 'protect' END, t.relation,
                  string_agg(format('%s => %L', argument, value), ', '))
    FROM (VALUES
        ('name', t.name), ('model', nullif(nullif(t.model, 'realms'), 'child')),
        ('key', coalesce(t.key, '')), ('pool', t.pool),
        ('owner', t.owner), ('owner_group', t.owner_group), ('tags', t.tags), ('parent', t.parent),
        ('parent_table', t.parent_table::text), ('type', t.type), ('visibility', t.visibility),
        ('public_columns', t.public_columns::text), ('refers', t.refers::text),
        ('to_read', t.to_read), ('to_insert', t.to_insert), ('to_update', t.to_update),
        ('to_delete', t.to_delete), ('author', t.author), ('also_read', t.also_read::text),
        ('owner_rights', t.owner_rights), ('user_columns', t.user_columns::text),
        ('tag_columns', t.tag_columns::text),
        ('prefixes', rights._doctor_prefixes_as_they_are(t)::text),
        ('object_acl', CASE WHEN NOT t.object_acl AND t.model <> 'child' THEN 'false' END),
        ('search_indexes', nullif(t.search_indexes, false)::text),
        ('enforce', nullif(t.enforce, true)::text),
        ('force', nullif(t.force, true)::text)) arguments (argument, value)
    WHERE value IS NOT NULL
$$;
COMMENT ON FUNCTION rights._doctor_protect IS
    'Internal: the call that protects a table again as it is, and so puts back what it lacks.';

-- One row for each bound relation: "member" is the table or partition, "root" is the protected
-- table, and "protect" is the call that repairs it.
CREATE FUNCTION rights._doctor_relations()
RETURNS TABLE (member regclass, root regclass, enforce boolean, force boolean, protect text)
LANGUAGE sql STABLE ROWS 10 SET search_path = pg_catalog, pg_temp AS $$
    SELECT member, t.relation, t.enforce, t.force, rights._doctor_protect(t)
    FROM rights.tables t,
         LATERAL (SELECT t.relation UNION SELECT relid FROM pg_partition_tree(t.relation)) m (member)
$$;
COMMENT ON FUNCTION rights._doctor_relations IS 'Internal: the protected tables and their partitions.';

CREATE FUNCTION rights.doctor()
RETURNS TABLE (severity text, code text, subject text, problem text, fix text)
LANGUAGE plpgsql STABLE ROWS 10 SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    is_administrator boolean := rights._administers(NULL);
BEGIN
    IF NOT rights._administers('system') THEN
        RAISE insufficient_privilege USING MESSAGE = 'permission denied to run rights.doctor',
            DETAIL = 'That takes an administrator, or the right "system.rightsmanagement".',
            HINT = 'Ask someone who holds it to run this. rights.explain answers for your own rights.';
    ELSIF NOT is_administrator THEN
        RAISE NOTICE 'only an administrator gets the findings about rows, entries and links';
    END IF;
    RETURN QUERY
    SELECT * FROM (
        SELECT * FROM rights._doctor_row_security()
        UNION ALL SELECT * FROM rights._doctor_policies()
        UNION ALL SELECT * FROM rights._doctor_triggers()
        UNION ALL SELECT * FROM rights._doctor_bindings()
        UNION ALL SELECT * FROM rights._doctor_equality()
        UNION ALL SELECT * FROM rights._doctor_prefixes()
        UNION ALL SELECT * FROM rights._doctor_shared_keys()
        UNION ALL SELECT * FROM rights._doctor_case()
        UNION ALL SELECT * FROM rights._doctor_tags()
        UNION ALL SELECT * FROM rights._doctor_requirements()
        UNION ALL SELECT * FROM rights._doctor_privileges()
        UNION ALL SELECT * FROM rights._doctor_mirrors()
        UNION ALL SELECT * FROM rights._doctor_mirror_writers()
        UNION ALL SELECT * FROM rights._doctor_mirror_prefixes()
        UNION ALL SELECT * FROM rights._doctor_views()
        UNION ALL SELECT * FROM rights._doctor_roles()
        UNION ALL SELECT * FROM rights._doctor_system_settings()
        UNION ALL SELECT * FROM rights._doctor_renamed_roles()
        UNION ALL SELECT * FROM rights._doctor_children()
        UNION ALL SELECT * FROM rights._doctor_foreign_keys()
        UNION ALL SELECT * FROM rights._doctor_indexes()
        UNION ALL SELECT * FROM rights._doctor_search()
        UNION ALL SELECT * FROM rights._doctor_detaches()
        UNION ALL SELECT * FROM rights._doctor_publications()
        UNION ALL SELECT * FROM rights._doctor_collections() WHERE is_administrator
        UNION ALL SELECT * FROM rights._doctor_contributed() WHERE is_administrator
        UNION ALL SELECT * FROM rights._doctor_grants() WHERE is_administrator
        UNION ALL SELECT * FROM rights._doctor_to_add() WHERE is_administrator
        UNION ALL SELECT * FROM rights._doctor_managers() WHERE is_administrator
        UNION ALL SELECT * FROM rights._doctor_entries() WHERE is_administrator
        UNION ALL SELECT * FROM rights._doctor_pools() WHERE is_administrator) f
    ORDER BY array_position('{error,warning,info}', f.severity), f.code, f.subject, f.problem;
END $$;
COMMENT ON FUNCTION rights.doctor IS
    'What weakens or slows the protection, gravest first, each with the SQL that mends it.';
