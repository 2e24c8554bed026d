
-- The checks of rights.doctor for what a binding depends on: the trigger that stores it, how its
-- columns compare keys, and the privileges on the functions that its policies call.

CREATE FUNCTION rights._bad_bindings() RETURNS TABLE (relation regclass, trigger text, original regclass)
LANGUAGE c STABLE ROWS 1 AS 'MODULE_PATHNAME', 'bad_bindings_wrapper';
COMMENT ON FUNCTION rights._bad_bindings IS
    'Internal: the bindings that are copies of another or damaged, for those who manage rights.';

CREATE FUNCTION rights._doctor_bindings() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'error', 'binding_copied', relation::text,
           format('Its trigger %I is a copy of the binding of %s, and protects nothing here.', trigger, original),
           format('DROP TRIGGER %I ON %s;', trigger, relation)
    FROM rights._bad_bindings() WHERE original IS NOT NULL
    UNION ALL
    SELECT 'error', 'binding_damaged', relation::text,
           format('The binding in its trigger %I cannot be read, so the table is closed. '
                  'Protect it again, with the arguments that rights.history shows.', trigger),
           format('SELECT target, after FROM rights.history WHERE action = %L ORDER BY id DESC;', 'protect')
    FROM rights._bad_bindings() WHERE original IS NULL
$$;
COMMENT ON FUNCTION rights._doctor_bindings IS 'Internal: bindings that are copied or damaged.';

CREATE FUNCTION rights._key_type(tbl regclass, column_name text) RETURNS text
LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'key_type_wrapper';
COMMENT ON FUNCTION rights._key_type IS
    'Internal: how a column holds keys: int2, int4, int8, uuid, text, enum or citext. NULL if it cannot.';

CREATE FUNCTION rights._loose_equality(tbl regclass, columns text[]) RETURNS SETOF text
LANGUAGE sql STABLE ROWS 1 SET search_path = pg_catalog, pg_temp AS $$
    SELECT format('PostgreSQL takes different spellings in the column %I for equal, by %s, '
                  'but to pg_rights they are different keys.', a.attname, min(cause))
    FROM pg_attribute a, LATERAL (
        SELECT format('the collation %I', collname) FROM pg_collation
        WHERE oid = a.attcollation AND NOT collisdeterministic
        UNION ALL
        SELECT format('the index %s', indexrelid::regclass)
        FROM pg_index, unnest(indkey::int2[], indcollation::oid[]) k (number, collation_id)
        JOIN pg_collation c ON c.oid = collation_id
        WHERE indrelid = tbl AND indisunique AND number = a.attnum AND NOT collisdeterministic
          AND collation_id <> a.attcollation
        UNION ALL
        SELECT format('the foreign key %I', conname)
        FROM pg_constraint f, unnest(conkey, confkey, conpfeqop) k (own, referred, operator)
        JOIN pg_operator o ON o.oid = operator, pg_attribute r JOIN pg_collation c ON c.oid = r.attcollation
        WHERE conrelid = tbl AND contype = 'f' AND own = a.attnum
          AND (r.attrelid, r.attnum) = (confrelid, referred)
          AND (NOT collisdeterministic AND c.oid <> a.attcollation
               OR oprleft <> 'text'::regtype AND rights._key_type(tbl, a.attname) IS DISTINCT FROM 'citext')
    ) causes (cause)
    WHERE a.attrelid = tbl AND a.attname::text = ANY (columns)
    GROUP BY a.attname
$$;
COMMENT ON FUNCTION rights._loose_equality IS
    'Internal: a sentence for each of those columns in which PostgreSQL holds different keys equal.';

CREATE FUNCTION rights._doctor_equality() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'loose_equality', relation::text,
           problem || ' Store each key in one spelling, or use a deterministic collation.',
           format('SELECT DISTINCT %I COLLATE "C" FROM %s ORDER BY 1;', name, relation)
    FROM (SELECT relation, unnest(ARRAY[key, pool, owner, owner_group, tags, parent, type, visibility, author]
                                  || refers || also_read || tag_columns
                                  || ARRAY(SELECT jsonb_object_keys(user_columns)))
          FROM rights.tables
          UNION
          SELECT source, unnest(ARRAY[columns ->> 'key', columns ->> 'parent']) FROM rights._mirror
         ) bound (relation, name),
         rights._loose_equality(relation, ARRAY[name]) problem
$$;
COMMENT ON FUNCTION rights._doctor_equality IS
    'Internal: bound and followed columns in which PostgreSQL holds different keys equal.';

CREATE FUNCTION rights._doctor_privileges() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'helper_not_executable', helper::text,
           'Not every role may execute this function, so checks or changes fail for those that may not.',
           format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC;', helper)
    FROM unnest('{rights._check, rights._check_conflict, rights._admits, rights._index_keys,
                  rights._admits_proposed, rights._upsert_step,
                  rights._ids, rights._follow_is_exempt,
                  rights._add_now, rights._follow_now, rights._follow_later}'::regproc[]) helper
    WHERE NOT has_function_privilege('public', helper::oid, 'EXECUTE')
$$;
COMMENT ON FUNCTION rights._doctor_privileges IS
    'Internal: functions that run in the name of every role, and are closed to some.';
