
-- The checks of rights.doctor for tags that are named as a tag column's are, and that no column gives.
-- Every row passes a filter that excludes such a tag.

CREATE FUNCTION rights._doctor_can_hold(tbl regclass, column_name text, value text) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE
        WHEN key_type LIKE 'int_' THEN value ~ '^(0|-?[1-9][0-9]*)$'
        WHEN key_type = 'uuid' THEN value ~ '^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$'
        WHEN key_type = 'citext' THEN value = lower(value COLLATE "default")
        WHEN key_type = 'enum' THEN (
            SELECT bool_or(enumlabel::text = value COLLATE "C") IS NOT FALSE
            FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
            JOIN pg_enum ON enumtypid IN (t.oid, t.typbasetype)
            WHERE attrelid = tbl AND attname::text = column_name COLLATE "C")
        ELSE key_type IS NOT NULL END
    FROM rights._key_type(tbl, column_name) key_type
$$;
COMMENT ON FUNCTION rights._doctor_can_hold IS
    'Internal: whether a column can hold a value whose key is that text.';

CREATE FUNCTION rights._doctor_tags() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH protected AS MATERIALIZED (SELECT t, t.* FROM rights.tables t WHERE model = 'realms'),
    -- "stem" is the tag without its value.
    tag AS MATERIALIZED (
        SELECT reference COLLATE "default", name COLLATE "default",
               split_part(name, '=', 1) COLLATE "default" AS stem
        FROM rights.tags WHERE name LIKE '%.%'),
    reserved AS MATERIALIZED (
        SELECT tag.reference, p.relation, c.column_name,
               CASE WHEN tag.name <> c.tag_name THEN substr(tag.name, length(c.tag_name) + 2) END AS value
        FROM protected p, unnest(p.tag_columns, p.tag_names) c (column_name, tag_name), tag
        WHERE tag.name || '=' ^@ (c.tag_name || '=')),
    -- One call binds all of a table's missing columns, or each fix would undo the one before it.
    unbound AS (
        SELECT tag.reference, p.t, p.relation, attname,
               array_agg(attname::text) OVER (PARTITION BY p.relation) AS missing
        FROM protected p JOIN tag ON tag.stem ^@ (p.name || '.')
        LEFT JOIN pg_attribute ON attrelid = p.relation AND attnum > 0 AND NOT attisdropped
              AND p.name || '.' || attname::text COLLATE "default" = tag.stem
              AND attname::text <> ALL (coalesce(p.tag_columns, '{}'))
        WHERE tag.reference NOT IN (SELECT reference FROM reserved)
          -- In a table with an array, a tag of any other name may be meant for that.
          AND (attname IS NOT NULL OR p.tag_columns IS NOT NULL AND p.tags IS NULL)),
    found (reference, problem, fix) AS (
        SELECT reference, format('No value in the column %I of %s gives this tag.', column_name, relation), NULL
        FROM reserved WHERE value IS NOT NULL AND NOT rights._doctor_can_hold(relation, column_name, value)
        UNION ALL
        SELECT reference,
               format('No tag column of %s gives this tag. rights.tables has the names of their tags.', relation), NULL
        FROM unbound WHERE attname IS NULL
        UNION ALL
        SELECT reference, format('The column %I of %s gives no tags, since it is not in tag_columns.', attname, relation),
               rights._doctor_protect(jsonb_populate_record(t, jsonb_build_object('tag_columns',
                   (t).tag_columns || ARRAY(SELECT DISTINCT it FROM unnest(missing) it WHERE it IS NOT NULL))))
        FROM unbound WHERE attname IS NOT NULL),
    filtered AS MATERIALIZED (
        SELECT 'tag:' || name COLLATE "default" AS reference, bool_or(part = 'not') AS is_excluded
        FROM (SELECT tagfilter FROM rights.entries UNION SELECT tagfilter FROM rights.presets) filters,
             jsonb_each(tagfilter) parts (part, names), jsonb_array_elements_text(names) name
        WHERE EXISTS (TABLE found)
        GROUP BY name)
    -- A tag that a filter names cannot be dropped, and only its author knows which tag was meant.
    SELECT 'warning', 'tag_without_column', reference,
           problem || CASE WHEN is_excluded THEN ' A filter excludes it, so the rows that it should hide are open.'
                           WHEN is_excluded IS NULL AND fix IS NULL THEN format(
                               ' The fix drops the tag, and its entries (%s).',
                               (SELECT count(*) FROM rights.entries WHERE target = reference))
                           ELSE '' END,
           coalesce(fix, CASE WHEN is_excluded IS NULL THEN format('SELECT rights.drop(%L);', reference) ELSE format(
               'SELECT target, who, preset, tagfilter FROM rights.entries WHERE %1$s '
               'UNION ALL SELECT NULL, NULL, name, tagfilter FROM rights.presets WHERE %1$s;',
               format('jsonb_path_query_array(tagfilter, ''$.*[*]'') ? %L', substr(reference, 5))) END)
    FROM found LEFT JOIN filtered USING (reference)
$$;
COMMENT ON FUNCTION rights._doctor_tags IS 'Internal: tags that seem meant to come from a column, and do not.';
