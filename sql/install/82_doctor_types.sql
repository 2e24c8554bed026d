
-- The checks of rights.doctor for citext columns, whose keys are in lower case.

-- The value Ann in such a column points to the row that has Ann, but names the key of the row that
-- has ann.
CREATE FUNCTION rights._case_mismatch(tbl regclass, column_name text)
RETURNS TABLE (problem text, hint text, listing text)
LANGUAGE sql STABLE ROWS 1 SET search_path = pg_catalog, pg_temp AS $$
    SELECT format('The column %I is citext, so its keys are in lower case. But it points to the column %I '
                  'of %s, whose keys keep their capitals.', own.attname, other.attname, confrelid::regclass),
           'Keep those values in lower case, or give both columns the same type.',
           format('SELECT %2$I FROM %1$s WHERE %2$I <> lower(%2$I COLLATE "default");',
                  confrelid::regclass, other.attname)
    FROM pg_attribute own
    JOIN pg_constraint ON conrelid = tbl AND contype = 'f' AND conparentid = 0
    JOIN pg_attribute other
      ON (other.attrelid, other.attnum) = (confrelid, confkey[array_position(conkey, own.attnum)])
    WHERE own.attrelid = tbl AND own.attname = column_name
      AND rights._key_type(tbl, column_name) = 'citext' AND rights._key_type(confrelid, other.attname) = 'text'
$$;
COMMENT ON FUNCTION rights._case_mismatch IS
    'Internal: what is wrong if that column is citext, and has a foreign key to a column of text.';

CREATE FUNCTION rights._doctor_case() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH named (relation, name, kind, prefix) AS (
        SELECT t.relation, c.column_name, c.kind, c.prefix
        FROM rights.tables t, rights._doctor_named_columns(t) c
        WHERE rights._key_type(t.relation, c.column_name) = 'citext'),
    followed (relation, name) AS (
        SELECT source, value FROM rights._mirror m, jsonb_each_text(columns)
        WHERE rights._follow_kind(m, key) IS NOT NULL),
    node (kind, reference) AS (
        SELECT 'user', reference FROM rights.users
        UNION ALL SELECT 'group', reference FROM rights.groups
        UNION ALL SELECT 'pool', reference FROM rights.pools)
    SELECT 'warning', 'case_mismatch', relation::text, problem || ' ' || hint, listing
    FROM (SELECT relation, name FROM named UNION TABLE followed) bound, rights._case_mismatch(relation, name)
    UNION ALL
    SELECT 'info', 'key_has_capitals', relation::text,
           format('The column %I is citext, so it cannot name a %s with capitals in its key, such as %s.',
                  name, kind, min(reference COLLATE "default")),
           format('SELECT reference FROM rights.%ss WHERE reference <> lower(reference COLLATE "default");', kind)
    FROM named JOIN node USING (kind),
         substr(reference COLLATE "default", length(kind || ':' || prefix) + 1) value
    WHERE starts_with(reference COLLATE "C", kind || ':' || prefix) AND value <> lower(value)
    GROUP BY relation, name, kind
$$;
COMMENT ON FUNCTION rights._doctor_case IS 'Internal: citext columns that meet keys with capitals.';
