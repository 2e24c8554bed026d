
-- The check of rights.doctor for indexes that row-level security keeps queries from using.

-- A btree has operators for other types than its column's, some of which are not leakproof even for
-- a date. Those are left out. So are bound columns but the key: their indexes are there for the checks.
CREATE FUNCTION rights._doctor_search() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH lost AS (
        SELECT DISTINCT t.relation, coalesce(pg_partition_root(i.indexrelid), i.indexrelid::regclass)::text AS index
        FROM rights.tables t
        JOIN rights._doctor_relations() r ON r.root = t.relation
        JOIN pg_index i ON i.indrelid = r.member AND i.indisvalid
        CROSS JOIN unnest(i.indkey::int2[], i.indclass::oid[]) k (number, class)
        JOIN pg_opclass c ON c.oid = k.class
        JOIN pg_am am ON am.oid = c.opcmethod
        LEFT JOIN pg_attribute a ON (a.attrelid, a.attnum) = (i.indrelid, k.number)
        WHERE t.enforce AND NOT t.search_indexes
          AND (k.number = 0 OR
               (a.attname = t.key OR NOT EXISTS (
                    SELECT FROM pg_trigger g JOIN pg_attribute bound
                      ON bound.attrelid = g.tgrelid AND bound.attnum = ANY (g.tgattr)
                    WHERE g.tgrelid = t.relation AND g.tgfoid = 'rights._binding'::regproc
                      AND bound.attname = a.attname AND a.attname <> ALL (coalesce(t.public_columns, '{}'))))
               AND EXISTS (
                    SELECT FROM pg_amop m JOIN pg_operator o ON o.oid = m.amopopr JOIN pg_proc p ON p.oid = o.oprcode
                    WHERE m.amopfamily = c.opcfamily AND m.amoplefttype = c.opcintype AND NOT p.proleakproof
                      AND (m.amoprighttype = c.opcintype OR am.amname NOT IN ('btree', 'hash', 'brin')))))
    SELECT 'info', 'search_index_unused', t.relation::text,
           format('Under row-level security, searches cannot make full use of %s. With search_indexes they can, '
                  'but their timing then hints at what hidden rows hold.', indexes),
           rights._doctor_protect(jsonb_populate_record(t, '{"search_indexes": true}'))
    FROM rights.tables t
    JOIN (SELECT relation, string_agg(index, ', ' ORDER BY index) FROM lost GROUP BY relation)
         l (relation, indexes) USING (relation)
$$;
COMMENT ON FUNCTION rights._doctor_search IS
    'Internal: tables without search_indexes that have an index for conditions that are not leakproof.';
