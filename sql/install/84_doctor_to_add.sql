
-- The checks of rights.doctor for the setting to_add of tags. Only an administrator gets their findings.

CREATE FUNCTION rights._to_add_mistakes() RETURNS TABLE (tag text, to_add text, has_table boolean)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'to_add_mistakes_wrapper';
COMMENT ON FUNCTION rights._to_add_mistakes IS 'Internal: what is wrong with each setting to_add, for an administrator.';

CREATE FUNCTION rights._doctor_to_add() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH found AS MATERIALIZED (SELECT * FROM rights._to_add_mistakes())
    SELECT 'warning', 'to_add_unused', tag,
           'No row of a protected table can have this tag, so its setting to_add restricts nobody. '
           'The fix lists the columns that give tags.',
           'SELECT name, tags, tag_columns, tag_names FROM rights.tables WHERE model = ''realms'';'
    FROM found WHERE NOT has_table
    UNION ALL
    SELECT 'warning', 'to_add_not_held', tag,
           format('Nobody holds "%s" on a row that lacks this tag, so only administrators can add it. '
                  'Grant that right where it reaches such rows. The fix lists its entries.', to_add),
           format('SELECT target, who, active, tagfilter FROM rights.entries WHERE rights ? %L;', to_add)
    FROM found WHERE has_table
$$;
COMMENT ON FUNCTION rights._doctor_to_add IS 'Internal: tags whose setting to_add stops everybody, or nobody.';
