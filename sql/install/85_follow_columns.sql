
-- The columns of a mirror: which can be followed, and how their values become references (see
-- 85_follow.sql). These functions only read the catalogs, and any role may call them.

CREATE FUNCTION rights._follow_makes_nodes(kind text) RETURNS boolean
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT kind IN ('users', 'groups', 'pools', 'collections')
$$;
COMMENT ON FUNCTION rights._follow_makes_nodes IS
    'Internal: whether each row of such a mirror is a node of its own, with the row''s key.';

CREATE FUNCTION rights._follow_kind(mirror rights._mirror, meaning text) RETURNS text
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN coalesce(mirror.options -> 'kinds' ->> meaning, CASE
        WHEN meaning = 'parent' AND mirror.kind = 'members' THEN 'group'
        WHEN meaning IN ('key', 'parent') THEN mirror.key_kind END);
END $$;
COMMENT ON FUNCTION rights._follow_kind IS
    'Internal: the kind of reference that a followed column names, or NULL if it holds no keys.';

-- citext lowers its values under the database's default collation, whatever the column's is.
CREATE FUNCTION rights._follow_key_text(tbl regclass, column_name text, alias text) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN format(CASE rights._key_type(tbl, column_name)
                      WHEN 'citext' THEN 'lower(concat(%s.%I) COLLATE "default")'
                      ELSE 'concat(%s.%I)' END,
                  alias, column_name);
END $$;
COMMENT ON FUNCTION rights._follow_key_text IS
    'Internal: SQL that turns the value of a column into the text of a key, which is empty for NULL.';

CREATE FUNCTION rights._follow_expression(mirror rights._mirror, alias text) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    meaning text;
    column_name text;
    kind text;
    fields text[];
BEGIN
    FOR meaning, column_name IN SELECT * FROM jsonb_each_text(mirror.columns) LOOP
        kind := rights._follow_kind(mirror, meaning);
        fields := fields || format(
            '%L, %L || nullif(%s COLLATE "C", %L)', meaning,
            concat(kind || ':', mirror.options -> 'prefixes' ->> meaning),
            CASE WHEN kind IS NOT NULL OR meaning = 'path'
                     THEN rights._follow_key_text(mirror.source, column_name, alias)
                 WHEN mirror.kind = 'grants'
                     THEN rights._follow_value_text(mirror.source, meaning, column_name, alias)
                 ELSE format('concat(%s.%I)', alias, column_name) END, '');
    END LOOP;
    RETURN format('jsonb_build_object(%s)', array_to_string(fields, ', '));
END $$;
COMMENT ON FUNCTION rights._follow_expression IS
    'Internal: SQL that reads the followed columns of a row as a JSON object, keys as references.';

-- The value Ann has the key ann in a citext column, and the key Ann in one of text or an enum.
CREATE FUNCTION rights._follow_check_case(tbl regclass, column_name text, kind text) RETURNS void
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    named rights.tables := (SELECT t FROM rights.tables t WHERE t.name = kind);
    key_types text[] := ARRAY[rights._key_type(tbl, column_name), rights._key_type(named.relation, named.key)];
    mismatch record;
BEGIN
    IF key_types && '{citext}' AND key_types && '{text, enum}' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('column "%s" cannot point to "%s" of "%s"', column_name, named.key, kind),
            DETAIL = 'Only one of them is citext, so the same value can have a different key in each.',
            HINT = 'Give both columns the same type.';
    END IF;
    FOR mismatch IN SELECT * FROM rights._case_mismatch(tbl, column_name) LOOP
        RAISE WARNING USING MESSAGE = mismatch.problem, HINT = mismatch.hint;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_check_case IS
    'Internal: refuses a column that folds case otherwise than the rows that it names, and warns of one '
    'that does so otherwise than its foreign key.';

CREATE FUNCTION rights._follow_check(mirror rights._mirror) RETURNS void
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    tbl regclass := mirror.source;
    meaning text;
    column_name text;
    attribute pg_attribute;
    base_type regtype;
    key_type text;
    allowed_types text;
BEGIN
    IF NOT EXISTS (SELECT FROM pg_class WHERE oid = tbl AND relkind = 'r' AND relpersistence = 'p')
       OR EXISTS (SELECT FROM pg_inherits WHERE inhparent = tbl)
    THEN
        RAISE invalid_parameter_value USING MESSAGE = format('cannot follow %s', tbl),
            DETAIL = 'Only a permanent table with no partitions or children can be followed.',
            HINT = 'Follow an ordinary table that holds the keys, or make the changes with rights.create, '
                   'rights.link and rights.grant.';
    ELSIF mirror.kind <> 'grants' AND NOT mirror.columns ? 'key'
          OR mirror.kind IN ('members', 'links') AND NOT mirror.columns ? 'parent'
    THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the name of a key column is NULL',
            HINT = 'Pass the name of each column as text, as in ''id''.';
    ELSIF mirror.kind <> 'grants' AND (
        SELECT count(DISTINCT value) < count(*) FROM jsonb_each_text(mirror.columns - 'path'))
    THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a column is named twice',
            HINT = 'Give each argument a column of its own.';
    END IF;

    FOR meaning, column_name IN SELECT * FROM jsonb_each_text(mirror.columns) LOOP
        SELECT * INTO attribute FROM pg_attribute
        WHERE attrelid = tbl AND attname = column_name AND attnum > 0 AND attgenerated <> 'v';
        IF NOT FOUND THEN
            RAISE undefined_column USING
                MESSAGE = format('table %s has no stored column "%s"', tbl, column_name),
                HINT = 'Write the column''s name as the table has it, without double quotes.';
        END IF;
        base_type := rights._follow_base_type(tbl, column_name);
        key_type := rights._key_type(tbl, column_name);
        -- This is NULL if the column's type is allowed.
        allowed_types := CASE
            WHEN rights._follow_kind(mirror, meaning) IS NOT NULL AND key_type IS NULL
                THEN 'smallint, integer, bigint, uuid, text, varchar, citext, an enum'
            WHEN meaning = 'private' AND base_type <> 'boolean'::regtype THEN 'boolean'
            WHEN meaning = 'path' AND key_type IN ('text', 'citext', 'enum') IS NOT TRUE AND NOT EXISTS (
                SELECT FROM pg_type WHERE oid = base_type AND typname = 'ltree' AND typtype = 'b')
                THEN 'text, varchar, citext, an enum, ltree' END;
        IF allowed_types IS NOT NULL THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('column "%s" of table %s has type %s',
                                 column_name, tbl, base_type),
                DETAIL = format('Its type must be one of: %s.', allowed_types),
                HINT = 'Name another column, or add a stored generated column of such a type.';
        END IF;
        PERFORM rights._follow_check_case(tbl, column_name, rights._follow_kind(mirror, meaning));
        -- A unique index that is not deferrable ensures that no two rows share a key, even in the
        -- middle of a statement. So each row's change of key can be followed on its own.
        IF meaning = 'key' AND rights._follow_makes_nodes(mirror.kind) AND NOT EXISTS (
            SELECT FROM pg_index
            WHERE indrelid = tbl AND indnkeyatts = 1 AND indkey[0] = attribute.attnum
              AND indisunique AND indimmediate AND indisvalid AND indpred IS NULL
              -- An operator class of text would let in two spellings of one citext key.
              AND (key_type <> 'citext'
                   OR base_type = (SELECT opcintype FROM pg_opclass WHERE oid = indclass[0])))
        THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('column "%s" of table %s is not a key', column_name, tbl),
                DETAIL = 'It must be unique, and not deferrable.',
                HINT = 'Name the primary key, or give this column a unique index of its own.';
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_check IS 'Internal: fails unless those columns can be followed.';

-- Foreign keys are followed through any number of tables, and the nearest followed key counts.
CREATE FUNCTION rights._followed_prefix(tbl regclass, column_name text, kind text DEFAULT NULL)
RETURNS text LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH RECURSIVE reached (relation, attnum, distance) AS (
        SELECT attrelid, attnum, 0 FROM pg_attribute WHERE attrelid = tbl AND attname = column_name
        UNION
        SELECT confrelid, confkey[array_position(conkey, attnum)], distance + 1
        FROM reached JOIN pg_constraint ON conrelid = relation AND contype = 'f'
        WHERE attnum = ANY (conkey) AND distance < 16)
    SELECT coalesce(m.options -> 'prefixes' ->> 'key', '')
    FROM reached r
    JOIN pg_attribute a ON (a.attrelid, a.attnum) = (r.relation, r.attnum)
    JOIN rights._mirror m ON m.source = r.relation AND m.columns ->> 'key' = a.attname
    WHERE rights._follow_makes_nodes(m.kind)
      AND m.key_kind = coalesce(_followed_prefix.kind, m.key_kind)
    ORDER BY distance, m.source::text, m.kind LIMIT 1
$$;
COMMENT ON FUNCTION rights._followed_prefix IS
    'Internal: the prefix of the followed key of that kind which a column is, or has a foreign key '
    'to. NULL if there is no such key.';

-- What is stored about this very mirror is about to be replaced, so its own key is left out.
CREATE FUNCTION rights._follow_default_prefix(mirror rights._mirror, meaning text) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE
        WHEN meaning = 'key' AND rights._follow_makes_nodes(mirror.kind) OR is_tree_parent
        THEN coalesce(
            (SELECT rights._followed_prefix(confrelid, target.attname, kind)
             FROM pg_constraint
             JOIN pg_attribute own ON own.attrelid = conrelid AND own.attnum = ANY (conkey)
             JOIN pg_attribute target ON target.attrelid = confrelid
                                     AND target.attnum = confkey[array_position(conkey, own.attnum)]
             WHERE contype = 'f' AND conrelid = mirror.source AND confrelid <> conrelid
               AND own.attname = column_name
             ORDER BY 1 LIMIT 1),
            CASE WHEN is_tree_parent THEN coalesce(mirror.options -> 'prefixes' ->> 'key', '') END)
        ELSE rights._followed_prefix(mirror.source, column_name, kind) END
    FROM (SELECT mirror.columns ->> meaning, rights._follow_kind(mirror, meaning),
                 meaning = 'parent' AND mirror.kind = 'pools'
         ) followed (column_name, kind, is_tree_parent)
$$;
COMMENT ON FUNCTION rights._follow_default_prefix IS
    'Internal: the prefix that a followed column takes from the key that it points to, or NULL.';

CREATE FUNCTION rights._follow_prefixes(mirror rights._mirror, given jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    column_name text;
    meaning text;
    prefix jsonb;
    prefixes jsonb := '{}';
    -- A row's key takes no prefix.
    meanings text[] := ARRAY(
        SELECT name FROM jsonb_object_keys(mirror.columns) name
        WHERE rights._follow_kind(mirror, name)
              IN ('user', 'group', 'pool', 'collection', 'tag', 'objecttype')
        ORDER BY name <> 'key');
BEGIN
    IF jsonb_typeof(given) <> 'object' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'prefixes must be a JSON object',
            HINT = 'Give each column its prefix, as in {"id": "org/"}.';
    END IF;
    FOR column_name, prefix IN SELECT * FROM jsonb_each(given) LOOP
        IF NOT EXISTS (SELECT FROM pg_attribute
                       WHERE attrelid = mirror.source AND attname = column_name AND attnum > 0)
        THEN
            RAISE undefined_column USING
                MESSAGE = format('table %s has no column "%s"', mirror.source, column_name),
                DETAIL = 'The argument prefixes names it.',
                HINT = 'Write the column''s name as the table has it, or take it out of prefixes.';
        ELSIF column_name NOT IN (SELECT mirror.columns ->> name FROM unnest(meanings) name) THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('column "%s" of table %s takes no prefix', column_name, mirror.source),
                DETAIL = 'A prefix is for a column that this call follows as a key, and not as a row''s.',
                HINT = 'Take that column out of prefixes.';
        ELSIF jsonb_typeof(prefix) <> 'string' THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('the prefix of column "%s" must be a JSON string', column_name),
                HINT = 'Put it in double quotes, as in {"id": "org/"}.';
        END IF;
    END LOOP;
    -- The key comes first, since a pool's parent may take its prefix.
    FOREACH meaning IN ARRAY meanings LOOP
        prefixes := prefixes || jsonb_strip_nulls(jsonb_build_object(meaning, nullif(coalesce(
            given ->> (mirror.columns ->> meaning), rights._follow_default_prefix(mirror, meaning)), '')));
        mirror.options := mirror.options || jsonb_build_object('prefixes', prefixes);
    END LOOP;
    RETURN prefixes;
END $$;
COMMENT ON FUNCTION rights._follow_prefixes IS
    'Internal: a mirror''s prefixes by meaning, from those given by column and from the defaults.';
