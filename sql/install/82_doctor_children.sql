
-- The checks of rights.doctor for tables that hold what belongs to protected rows.

-- One row for each table that has a foreign key to a protected table, and neither a binding nor row
-- security of its own. "fix" makes it a child table. Its parent is the foreign key that looks most
-- like one: that has the most columns, or else is deleted in cascade, or else cannot be NULL. All the
-- others go in also_read, so that the call opens no more than it must.
CREATE FUNCTION rights._unprotected_children()
RETURNS TABLE (relation regclass, parents regclass[], fix text)
LANGUAGE sql STABLE ROWS 10 SET search_path = pg_catalog, pg_temp AS $$
    WITH foreign_keys AS (
        SELECT DISTINCT ON (conrelid, confrelid, conkey) conrelid, confrelid, conkey, confdeltype
        FROM pg_constraint JOIN pg_class c ON c.oid = conrelid
        WHERE contype = 'f' AND conparentid = 0 AND confrelid <> conrelid
          AND confrelid IN (SELECT t.relation FROM rights.tables t)
          AND conrelid NOT IN (SELECT t.relation FROM rights.tables t)
          AND NOT relrowsecurity AND NOT relispartition AND relpersistence <> 't'),
    -- rights.protect_child names a foreign key by a column that can hold keys, and that no other has.
    named AS (
        SELECT f.conrelid, f.confrelid, attname,
               row_number() OVER (PARTITION BY f.conrelid
                                  ORDER BY cardinality(f.conkey) DESC, f.confdeltype <> 'c', NOT attnotnull,
                                           attnum) AS rank
        FROM foreign_keys f, LATERAL (
            SELECT attname, attnum, attnotnull
            FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
            WHERE attrelid = f.conrelid AND attnum = ANY (f.conkey)
            ORDER BY t.typcategory = 'D',
                     (SELECT count(*) FROM foreign_keys other
                      WHERE other.conrelid = f.conrelid AND attnum = ANY (other.conkey)),
                     attnum DESC
            LIMIT 1) own)
    SELECT conrelid::regclass, array_agg(DISTINCT confrelid::regclass),
           format('SELECT rights.protect_child(%L%s%s);', conrelid::regclass,
                  CASE WHEN count(*) > 1 THEN
                      format(', parent => %L, also_read => %L', min(attname) FILTER (WHERE rank = 1),
                             array_agg(attname ORDER BY attname) FILTER (WHERE rank > 1)) END,
                  CASE WHEN lower(relname) IN (SELECT lower(t.name) FROM rights.tables t)
                            OR lower(relname) IN ('user', 'group', 'pool', 'collection', 'tag') THEN
                      format(', name => %L', conrelid::regclass) END)
    FROM named JOIN pg_class c ON c.oid = conrelid GROUP BY conrelid, relname
$$;
COMMENT ON FUNCTION rights._unprotected_children IS
    'Internal: the open tables that have a foreign key to a protected one, and the call for each.';

CREATE FUNCTION rights._doctor_children() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'unprotected_child', relation::text,
           format('It has a foreign key to %s, and whoever may query it gets every row.',
                  array_to_string(parents, ' and ')),
           fix
    FROM rights._unprotected_children()
$$;
COMMENT ON FUNCTION rights._doctor_children IS 'Internal: open tables that point to protected rows.';
