
-- The checks of rights.doctor for followed tables (see 80_doctor.sql and 85_follow.sql).

CREATE FUNCTION rights._doctor_mirrors() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT DISTINCT 'error', 'mirror_broken', tgrelid::regclass::text,
           format('A trigger that follows its %s is missing, disabled or set to fire on replicas. %s',
                  split_part(triggers.name, '_', 1),
                  CASE WHEN m.source IS NULL
                       THEN 'Follow it again. The fix instead stops following it, and its rights stay as they are.'
                       ELSE 'The fix loads it again, and so drops what its rows no longer name, with the entries.' END),
           CASE WHEN m.source IS NULL THEN format('SELECT rights.unfollow(%L);', tgrelid::regclass)
                ELSE rights._follow_call(m) END
    -- A mirror has five triggers, or nine if it is checked. Their first argument is its name.
    FROM (SELECT tgrelid, split_part(encode(tgargs, 'escape'), E'\\000', 1) AS name,
                 count(*) FILTER (WHERE tgenabled = 'O') AS in_order
          FROM pg_trigger WHERE tgfoid = 'rights._follow_trigger'::regproc GROUP BY 1, 2) triggers
    LEFT JOIN rights._mirror m ON (m.source, m.name) = (tgrelid, triggers.name)
    WHERE m.source IS NULL OR in_order < CASE WHEN m.options -> 'checked' = 'true' THEN 9 ELSE 5 END
$$;
COMMENT ON FUNCTION rights._doctor_mirrors IS 'Internal: followed tables whose changes get lost.';

-- The table's owner is left out, since it could drop the triggers anyway. So is a table with row
-- security, which decides who writes it. TRUNCATE passes row security, but can only take rights away.
CREATE FUNCTION rights._doctor_writers(tbl regclass, column_names text[], privileges text[]) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT string_agg(DISTINCT coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'), ', ')
    FROM pg_class t,
         LATERAL (SELECT t.relacl
                  UNION ALL
                  SELECT attacl FROM pg_attribute WHERE attrelid = t.oid AND attname = ANY (column_names)
                 ) lists (acl),
         aclexplode(acl)
    WHERE t.oid = tbl AND NOT t.relrowsecurity
      AND privilege_type = ANY (privileges) AND grantee <> t.relowner
      AND NOT EXISTS (SELECT FROM pg_roles WHERE oid = grantee AND rolsuper)
$$;
COMMENT ON FUNCTION rights._doctor_writers IS
    'Internal: the ordinary roles with one of those privileges on every row of a table, or NULL.';

CREATE FUNCTION rights._doctor_mirror_writers() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'mirror_unchecked', source::text,
           format('Its %s are followed unchecked, so %s can change them as an administrator could.',
                  kind, writers),
           rights._follow_call(
               jsonb_populate_record(m, jsonb_build_object('options', options || '{"checked": true}')))
    FROM rights._mirror m,
         rights._doctor_writers(source, ARRAY(SELECT value FROM jsonb_each_text(columns)),
                                '{INSERT, UPDATE, DELETE}') writers
    WHERE NOT options @> '{"checked": true}' AND writers IS NOT NULL
    UNION ALL
    -- A change of a followed key is left out, since the rights move with it.
    SELECT DISTINCT 'warning', 'foreign_key_action', source::text,
           format('The foreign key %I passes changes of %s on to it unchecked, and %s can make those.',
                  conname, confrelid::regclass, writers),
           format('ALTER TABLE %s DROP CONSTRAINT %2$I, ADD CONSTRAINT %2$I %s;', source, conname,
                  replace(pg_get_constraintdef(c.oid), ' ON UPDATE CASCADE', ''))
    FROM rights._mirror m
    JOIN pg_constraint c ON conrelid = source AND contype = 'f' AND conparentid = 0 AND confupdtype = 'c'
    JOIN pg_attribute own ON own.attrelid = source AND own.attnum = ANY (conkey)
    JOIN pg_attribute target ON target.attrelid = confrelid
                            AND target.attnum = confkey[array_position(conkey, own.attnum)],
         rights._doctor_writers(confrelid, ARRAY[target.attname::text], '{UPDATE}') writers
    WHERE options @> '{"checked": true}' AND writers IS NOT NULL
      AND own.attname IN (SELECT value FROM jsonb_each_text(columns - 'label'))
      AND NOT EXISTS (SELECT FROM rights._mirror other
                      WHERE other.source = confrelid AND rights._follow_makes_nodes(other.kind)
                        AND other.columns ->> 'key' = target.attname)
$$;
COMMENT ON FUNCTION rights._doctor_mirror_writers IS
    'Internal: followed tables through which ordinary roles can change rights unchecked.';

-- One call mends all of a mirror's columns, or each fix would undo the one before it.
CREATE FUNCTION rights._doctor_mirror_prefixes() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'prefix_mismatch', source::text,
           format('The column %I is followed with the prefix %L, but leads to %ss that have the prefix %L. '
                  'So its rows name other %3$ss than those.', column_name, prefix, named, wanted),
           rights._follow_call(jsonb_populate_record(m, jsonb_build_object(
               'options', options || jsonb_build_object(
                   'prefixes', coalesce(options -> 'prefixes', '{}')
                               || jsonb_object_agg(meaning, wanted) OVER (PARTITION BY source, name)))))
    FROM rights._mirror m, jsonb_each_text(columns) bound (meaning, column_name),
         rights._follow_kind(m, meaning) named,
         coalesce(options -> 'prefixes' ->> meaning, '') prefix,
         rights._followed_prefix(source, column_name, named) wanted
    WHERE named IS NOT NULL AND prefix <> wanted
$$;
COMMENT ON FUNCTION rights._doctor_mirror_prefixes IS
    'Internal: followed columns with another prefix than the followed key that they lead to.';
