
-- The checks of rights.doctor for the tables of rights.follow_grants (see 87_follow_grants.sql).

CREATE FUNCTION rights._doctor_grants() RETURNS SETOF rights._finding
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    mirror record;
BEGIN
    -- A subscriber has the entries, and need not have their tables.
    IF EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = 'rights._entry'::regclass) THEN
        RETURN;
    END IF;
    FOR mirror IN SELECT source, options FROM rights._mirror WHERE kind = 'grants' LOOP
        BEGIN
            PERFORM rights._follow_grants_validate(mirror.options::text);
        EXCEPTION WHEN undefined_object OR invalid_parameter_value THEN
            RETURN NEXT ROW('error', 'grants_refused', mirror.source::text,
                            format('Rows that it is followed for can no longer be written: %s. '
                                'Bring back what is missing. The fix instead unfollows the table, so deleting '
                                'a row no longer revokes its entry.', SQLERRM),
                            format('SELECT rights.unfollow(%L);', mirror.source))::rights._finding;
        END;
    END LOOP;
    RETURN QUERY
    SELECT 'warning', 'entries_unfollowed', source,
           format('%s entries come from this table, which is not followed here. No call can revoke them, '
                  'until you follow the table or make them ordinary entries.', count(*)),
           format('UPDATE rights._entry SET source = NULL WHERE source = '
                  '(SELECT source FROM rights._entry WHERE id = %s);', min(id))
    FROM rights.entries
    WHERE source NOT IN (SELECT m.source::text FROM rights._mirror m WHERE kind = 'grants')
      AND source IS NOT NULL
    GROUP BY source
    UNION ALL
    SELECT 'info', 'orphan_rows', source,
           format('%s of its rows give nothing, since their target or principal has gone. Delete them.',
                  count(*)),
           format('SELECT * FROM rights.orphans WHERE source = %L::regclass::text;', source)
    FROM rights.orphans
    WHERE source IN (SELECT m.source::text FROM rights._mirror m WHERE kind = 'grants')
    GROUP BY source;
END $$;
COMMENT ON FUNCTION rights._doctor_grants IS 'Internal: followed rows that give nothing, and entries without rows.';
