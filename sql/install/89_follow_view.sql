
-- The followed tables, as the calls that follow them (see 85_follow.sql).

CREATE FUNCTION rights._follow_argument(kind text, meaning text) RETURNS text
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE WHEN kind IN ('members', 'links') AND meaning = 'key' THEN 'member'
                WHEN kind IN ('members', 'links') AND meaning = 'parent' THEN 'container'
                ELSE meaning END
$$;
COMMENT ON FUNCTION rights._follow_argument IS 'Internal: the argument that names the column with that meaning.';

-- A column that has no prefix gets "" where it would otherwise take one by default.
CREATE FUNCTION rights._follow_arguments(mirror rights._mirror) RETURNS jsonb
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT jsonb_object_agg(rights._follow_argument(mirror.kind, meaning), name)
               FILTER (WHERE NOT meaning ^@ 'matching_')
           || (mirror.options - '{kinds, variant, prefixes, matching}'::text[])
           || CASE WHEN mirror.options ? 'matching' THEN jsonb_build_object(
                  'matching', jsonb_object_agg(name, mirror.options -> 'matching' -> meaning)
                                  FILTER (WHERE meaning ^@ 'matching_')) ELSE '{}' END
           || jsonb_strip_nulls(jsonb_build_object(
               'member_kind', CASE WHEN mirror.kind IN ('members', 'links') THEN mirror.key_kind END,
               'prefixes', jsonb_object_agg(name, prefix) FILTER (WHERE prefix IS NOT NULL)))
    FROM jsonb_each_text(mirror.columns) bound (meaning, name),
         coalesce(mirror.options -> 'prefixes' ->> meaning,
                  CASE WHEN rights._follow_kind(mirror, meaning) IS NOT NULL
                            AND rights._follow_default_prefix(mirror, meaning) <> '' THEN '' END) prefix
$$;
COMMENT ON FUNCTION rights._follow_arguments IS
    'Internal: the arguments after tbl, by name, with which a follow_ function makes that mirror.';

CREATE FUNCTION rights._follow_call(mirror rights._mirror) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT format('SELECT rights.%I(%L, %s);', 'follow_' || mirror.kind, mirror.source,
                  string_agg(format('%I => %L', key, value), ', '))
    FROM jsonb_each_text(rights._follow_arguments(mirror))
$$;
COMMENT ON FUNCTION rights._follow_call IS 'Internal: the call that follows a table again as it is.';

CREATE VIEW rights.followed AS
SELECT source AS relation, kind, options @> '{"checked": true}' AS checked,
       rights._follow_arguments(m) - 'checked' AS arguments, rights._follow_call(m) AS call
FROM rights._mirror m;
COMMENT ON VIEW rights.followed IS 'The followed tables, with one row for each follow_ call.';
COMMENT ON COLUMN rights.followed.relation IS 'The table.';
COMMENT ON COLUMN rights.followed.kind IS 'What its rows become, as in the name of the follow_ function.';
COMMENT ON COLUMN rights.followed.checked IS 'Whether writing a row takes the writer''s own rights.';
COMMENT ON COLUMN rights.followed.arguments IS 'The other arguments of the call, with the prefixes that apply.';
COMMENT ON COLUMN rights.followed.call IS 'The SQL that follows the table again in the same way.';
