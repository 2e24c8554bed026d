
-- The checks of rights.doctor for the setting to_add of tags. Only an administrator gets their findings.

CREATE FUNCTION rights._to_add_mistakes() RETURNS TABLE (tag text, to_add text, code text)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'to_add_mistakes_wrapper';
COMMENT ON FUNCTION rights._to_add_mistakes IS 'Internal: what is wrong with each setting to_add, for an administrator.';

CREATE FUNCTION rights._doctor_to_add() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH found AS MATERIALIZED (SELECT * FROM rights._to_add_mistakes())
    SELECT 'warning', code, tag,
           'No row of a protected table can have this tag, so its setting to_add restricts nobody. '
           'The fix lists the columns that give tags.',
           'SELECT name, tags, tag_columns, tag_names FROM rights.tables WHERE model = ''realms'';'
    FROM found WHERE code = 'to_add_unused'
    UNION ALL
    SELECT 'warning', code, tag,
           format('Nobody holds "%s" on a row that lacks this tag, so only administrators can add it. '
                  'Grant that right where it reaches such rows. The fix lists its entries.', to_add),
           format('SELECT target, who, active, tagfilter FROM rights.entries WHERE rights ? %L;', to_add)
    FROM found WHERE code = 'to_add_not_held'
    UNION ALL
    SELECT 'warning', code, tag,
           format('A user column gives "%s", so writers can name themselves in a new row, and then add this tag. '
                  'Grant that right by entries instead. The fix lists the user columns.', to_add),
           'SELECT name, user_columns FROM rights.tables WHERE user_columns IS NOT NULL;'
    FROM found WHERE code = 'to_add_given_by_column'
$$;
COMMENT ON FUNCTION rights._doctor_to_add IS 'Internal: tags whose setting to_add stops everybody, or nobody.';
