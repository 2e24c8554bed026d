
-- The checks of rights.doctor for the prefixes of bound columns: whether each column names the users,
-- groups or pools that its foreign key says it does.

CREATE FUNCTION rights._doctor_named_columns(t rights.tables)
RETURNS TABLE (column_name text, kind text, prefix text, followed_prefix text)
LANGUAGE sql STABLE ROWS 3 SET search_path = pg_catalog, pg_temp AS $$
    SELECT DISTINCT name, kind, coalesce(t.prefixes ->> name, ''),
           rights._followed_prefix(t.relation, name, kind)
    FROM (VALUES (t.pool, 'pool'), (t.owner, 'user'), (t.owner_group, 'group'), (t.author, 'user')
          UNION ALL SELECT jsonb_object_keys(t.user_columns), 'user'
         ) bound (name, kind)
    WHERE name IS NOT NULL
$$;
COMMENT ON FUNCTION rights._doctor_named_columns IS
    'Internal: the bound columns that name users, groups or pools, each with its prefix and that of '
    'the followed key that it leads to.';

-- A column that has no prefix would take that of its followed key, unless the call says ''.
CREATE FUNCTION rights._doctor_prefixes_as_they_are(t rights.tables) RETURNS jsonb
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT nullif(coalesce(jsonb_object_agg(column_name, ''), '{}') || coalesce(t.prefixes, '{}'), '{}')
    FROM rights._doctor_named_columns(t) WHERE followed_prefix <> ''
$$;
COMMENT ON FUNCTION rights._doctor_prefixes_as_they_are IS
    'Internal: the argument "prefixes" that leaves a table''s prefixes as they are.';

CREATE FUNCTION rights._doctor_prefixes() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH named AS MATERIALIZED (
        SELECT t, t.relation, c.* FROM rights.tables t, rights._doctor_named_columns(t) c),
    -- One call mends all of a table's columns, or each fix would undo the one before it. A column with
    -- several meanings is left out if any of them has the right prefix, since it can have only one.
    mismatch AS (
        SELECT *, jsonb_object_agg(column_name, followed_prefix) OVER (PARTITION BY relation) AS mended
        FROM named n
        WHERE prefix <> followed_prefix
          AND NOT EXISTS (SELECT FROM named other
                          WHERE (other.relation, other.column_name, other.followed_prefix)
                              = (n.relation, n.column_name, n.prefix)))
    SELECT 'warning', 'prefix_mismatch', relation::text,
           format('The column %I has the prefix %L, but leads to %ss that are followed with the prefix %L. '
                  'So its rows name other %3$ss than those.', column_name, prefix, kind, followed_prefix),
           rights._doctor_protect(jsonb_populate_record(
               t, jsonb_build_object('prefixes', coalesce((t).prefixes, '{}') || mended)))
    FROM mismatch
$$;
COMMENT ON FUNCTION rights._doctor_prefixes IS
    'Internal: bound columns with another prefix than the followed key that they lead to.';

-- Two followed tables cannot have the same key, so a pair of those is not reported.
CREATE FUNCTION rights._doctor_shared_keys() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH origin AS MATERIALIZED (
        SELECT t.relation, c.*, f.confrelid::regclass AS source, id.attname AS id
        FROM rights.tables t, rights._doctor_named_columns(t) c, pg_attribute own, pg_constraint f, pg_attribute id
        WHERE (own.attrelid, own.attname) = (t.relation, c.column_name)
          AND f.conrelid = t.relation AND f.contype = 'f' AND f.conparentid = 0 AND f.conkey = ARRAY[own.attnum]
          AND (id.attrelid, id.attnum) = (f.confrelid, f.confkey[1])
          AND id.atttypid = ANY ('{int2, int4, int8}'::regtype[])
          -- An id that has a foreign key of its own is that of another table.
          AND NOT EXISTS (SELECT FROM pg_constraint
                          WHERE conrelid = id.attrelid AND contype = 'f' AND id.attnum = ANY (conkey)))
    SELECT DISTINCT ON (one.kind, one.prefix, one.source, other.source)
           'warning', 'keys_collide', one.relation::text,
           format('Its column %I holds ids of %s, and the column %I of %s holds ids of %s. Equal ids name the '
                  'same %s. Give one of the columns another prefix.',
                  one.column_name, one.source, other.column_name, other.relation, other.source, one.kind),
           format('SELECT %I FROM %s INTERSECT SELECT %I FROM %s;', one.id, one.source, other.id, other.source)
    FROM origin one JOIN origin other USING (kind, prefix)
    WHERE one.source::text < other.source::text
      AND (one.prefix = one.followed_prefix AND other.prefix = other.followed_prefix) IS NOT TRUE
    ORDER BY one.kind, one.prefix, one.source, other.source, 3, 4
$$;
COMMENT ON FUNCTION rights._doctor_shared_keys IS
    'Internal: bound columns in which the integer ids of two tables name the same users, groups or pools.';
