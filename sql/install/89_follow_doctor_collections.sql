
-- The checks of rights.doctor for followed collections and links (see 80_doctor.sql and 85_follow.sql).

CREATE FUNCTION rights._doctor_collections() RETURNS SETOF rights._finding
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET constraint_exclusion = off AS $$
DECLARE
    mirror rights._mirror;
    items text;
BEGIN
    FOR mirror IN SELECT * FROM rights._mirror WHERE kind IN ('collections', 'links') LOOP
        IF mirror.kind = 'links' AND mirror.key_kind NOT IN (SELECT name FROM rights.tables) THEN
            RETURN NEXT ('warning', 'member_not_protected', mirror.source::text,
                         format('It links rows of "%s", which is no protected table.', mirror.key_kind),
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
            SELECT 'warning', 'dormant_rows', $1::text,
                   format('%%s of its rows give nothing, although what they name exists, such as %%s. It '
                          'may be a later holder of the key, or have been made after them.',
                          count(*), min(example COLLATE "C") COLLATE "default"), $2
            FROM (%s) dormant (example) HAVING count(*) > 0$sql$,
            format(CASE mirror.kind WHEN 'links' THEN $sql$
                SELECT concat(item ->> 'key', ' in ', item ->> 'parent') FROM %s
                JOIN rights.collections c ON c.reference = item ->> 'parent'
                LEFT JOIN rights.links l ON (l.container, l.member) = (item ->> 'parent', item ->> 'key')
                WHERE CASE WHEN l.member IS NULL AND item ->> 'key' IS NOT NULL
                           THEN rights._doctor_exists(item ->> 'key') END$sql$
            ELSE $sql$
                SELECT concat(c.reference, ' of ', u.reference) FROM %s
                JOIN rights.collections c ON c.reference = item ->> 'key'
                JOIN rights.users u ON u.reference = item ->> 'owner'
                WHERE c.owner IS NULL$sql$ END, items))
        USING mirror.source, rights._follow_call(mirror);
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._doctor_collections IS
    'Internal: followed collections and links that give nothing, against what their rows say.';

CREATE FUNCTION rights._doctor_unlink(collection text, member text) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT concat(
        string_agg(format('DELETE FROM %s t WHERE %s = %L AND %s = %L; ', source,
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
