
-- The checks of rights.doctor for requirements.

CREATE FUNCTION rights._weak_requirements()
RETURNS TABLE (table_name text, right_name text, needs text, code text, problem text)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'weak_requirements_wrapper';
COMMENT ON FUNCTION rights._weak_requirements IS
    'Internal: the requirements that close more, or less, than they seem to.';

CREATE FUNCTION rights._doctor_requirements() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE code WHEN 'requirement_given_on_rows' THEN 'info' ELSE 'warning' END,
           code, relation::text, problem,
           CASE code
               WHEN 'requirement_given_on_rows' THEN format(
                   'SELECT target, who, grantor FROM rights.entries WHERE rights ? %L;', needs)
               WHEN 'requirement_given_by_column' THEN
                   'SELECT name, user_columns FROM rights.tables WHERE user_columns IS NOT NULL;'
               ELSE format('SELECT * FROM rights.requirements WHERE table_name = %L;', table_name) END
    FROM rights._weak_requirements() JOIN rights.requirements USING (table_name, right_name, needs)
$$;
COMMENT ON FUNCTION rights._doctor_requirements IS 'Internal: requirements that are likely to be mistakes.';
