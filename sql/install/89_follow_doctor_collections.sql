
-- The checks of rights.doctor for followed collections and links (see 80_doctor.sql and 85_follow.sql).

CREATE VIEW rights._counted WITH (security_barrier) AS
SELECT source, reference, container FROM rights._followed
WHERE (kind = 'links' AND copies + set_aside > 0 OR kind = 'collections' AND container <> '')
  AND (SELECT rights._administers(NULL));
COMMENT ON VIEW rights._counted IS 'Internal: the followed links and former owners that are known, for an administrator.';
COMMENT ON COLUMN rights._counted.source IS 'The followed table.';
COMMENT ON COLUMN rights._counted.reference IS 'The linked row, or the collection.';
COMMENT ON COLUMN rights._counted.container IS 'The row''s collection, or the collection''s former owner.';

-- Rows that were left behind have no fix. Only the administrator knows whether the present holder of the
-- key is the one that they mean.
CREATE FUNCTION rights._doctor_collections() RETURNS SETOF rights._finding
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET constraint_exclusion = off AS $$
DECLARE
    mirror rights._mirror;
    items text;
BEGIN
    FOR mirror IN SELECT * FROM rights._mirror WHERE kind IN ('collections', 'links') LOOP
        IF mirror.kind = 'links' AND mirror.key_kind NOT IN (SELECT name FROM rights.tables) THEN
            RETURN NEXT ('warning', 'member_not_protected', mirror.source::text,
                         format('It links rows of "%s", which is no protected table. '
                                'Protect that again. The fix instead stops following this table, for all that '
                                'it is followed for.', mirror.key_kind),
                         format('SELECT rights.unfollow(%L);', mirror.source))::rights._finding;
            CONTINUE;
        ELSIF rights._doctor_runs_foreign_code(mirror.source)
              OR NOT has_table_privilege(mirror.source, 'SELECT')
              OR NOT has_schema_privilege(
                  (SELECT relnamespace FROM pg_class WHERE oid = mirror.source), 'USAGE')
        THEN
            RAISE NOTICE 'did not compare the rows of % with its %', mirror.source, mirror.kind USING
                DETAIL = 'You may not read all its rows, or that would run another role''s code.';
            CONTINUE;
        END IF;
        items := format('(SELECT %s FROM ONLY %s t) items (item)',
                        rights._follow_expression(mirror, 't'), mirror.source);
        RETURN QUERY EXECUTE format($sql$
            SELECT CASE WHEN is_left THEN 'info' ELSE 'warning' END,
                   CASE WHEN is_left THEN 'rows_left_behind' ELSE 'dormant_rows' END, $1::text,
                   format('%%s of its rows give nothing, although what they name exists, such as %%s. %%s',
                          count(*), min(example COLLATE "C") COLLATE "default",
                          CASE WHEN is_left THEN 'They are older than what has that key now. Delete '
                                                 'them, and write them again if they are meant.'
                               ELSE 'It may have been made after them.' END),
                   CASE WHEN NOT is_left THEN $2 END
            FROM (SELECT example, counted.source IS NOT NULL
                  FROM (%s) dormant (example, reference, container)
                  LEFT JOIN rights._counted counted ON counted.source = $1
                      AND (counted.reference, counted.container) = (dormant.reference, dormant.container)
                 ) found (example, is_left)
            GROUP BY is_left$sql$,
            format(CASE mirror.kind WHEN 'links' THEN $sql$
                SELECT concat(item ->> 'key', ' in ', item ->> 'parent'), item ->> 'key', c.reference FROM %s
                JOIN rights.collections c ON c.reference = item ->> 'parent'
                LEFT JOIN rights.links l ON (l.container, l.member) = (item ->> 'parent', item ->> 'key')
                WHERE CASE WHEN l.member IS NULL AND item ->> 'key' IS NOT NULL
                           THEN rights._doctor_exists(item ->> 'key') END$sql$
            ELSE $sql$
                SELECT concat(c.reference, ' of ', u.reference), c.reference, u.reference FROM %s
                JOIN rights.collections c ON c.reference = item ->> 'key'
                JOIN rights.users u ON u.reference = item ->> 'owner'
                WHERE c.owner IS NULL$sql$ END, items))
        USING mirror.source, rights._follow_call(mirror);
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._doctor_collections IS
    'Internal: followed collections and links that give nothing, against what their rows say.';

-- Row security on the table does not help here: it does not ask whether the writer may share the row.
CREATE FUNCTION rights._doctor_contributed() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'contributions_unchecked', source::text,
           format('Its links are followed unchecked, so whoever writes it can share any row of "%s" '
                  'through a collection with the setting contributed, such as %s.', key_kind, example),
           rights._follow_call(
               jsonb_populate_record(m, jsonb_build_object('options', options || '{"checked": true}')))
    FROM rights._mirror m,
         LATERAL (SELECT min(reference) FROM rights.collections
                  WHERE reference ^@ concat('collection:', options -> 'prefixes' ->> 'parent')
                    AND rights.settings(reference) ? 'contributed') found (example)
    WHERE kind = 'links' AND NOT options @> '{"checked": true}' AND example IS NOT NULL
$$;
COMMENT ON FUNCTION rights._doctor_contributed IS
    'Internal: followed tables whose writers can contribute rows that they may not share.';

-- A protected table may link its own rows, by a column. Those rows must not be deleted.
CREATE FUNCTION rights._doctor_unlink(collection text, member text) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT concat(
        string_agg(format('%s WHERE %s = %L AND %s = %L; ',
                          CASE WHEN source IN (SELECT relation FROM rights.tables WHERE name = key_kind)
                               THEN format('UPDATE %s t SET %I = NULL', source, columns ->> 'parent')
                               ELSE format('DELETE FROM %s t', source) END,
                          rights._follow_key_text(source, columns ->> 'parent', 't'),
                          substr(collection, length(prefix) + 1),
                          rights._follow_key_text(source, columns ->> 'key', 't'),
                          substr(member, length(key_kind) + 2)), '' ORDER BY source::text),
        format('SELECT rights.unlink(%L, %L);', collection, member))
    FROM rights._mirror, concat('collection:', options -> 'prefixes' ->> 'parent') prefix
    WHERE kind = 'links' AND member ^@ (key_kind || ':') AND collection ^@ prefix
$$;
COMMENT ON FUNCTION rights._doctor_unlink IS
    'Internal: SQL that takes a row out of a collection, and out of the followed tables that put it there.';
