
-- The checks of rights.doctor for followed tables (see 80_doctor.sql and 85_follow.sql).

CREATE FUNCTION rights._doctor_mirrors() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT DISTINCT 'error', 'mirror_broken', tgrelid::regclass::text,
           format('A trigger that follows its %s is missing, disabled or set to fire on replicas.',
                  split_part(triggers.name, '_', 1)),
           CASE WHEN m.source IS NULL THEN format('SELECT rights.unfollow(%L);', tgrelid::regclass)
                ELSE rights._follow_call(m) END
    -- A mirror has four triggers, or six if it is checked. Their first argument is its name.
    FROM (SELECT tgrelid, split_part(encode(tgargs, 'escape'), E'\\000', 1) AS name,
                 count(*) FILTER (WHERE tgenabled = 'O') AS in_order
          FROM pg_trigger WHERE tgfoid = 'rights._follow_trigger'::regproc GROUP BY 1, 2) triggers
    LEFT JOIN rights._mirror m ON (m.source, m.name) = (tgrelid, triggers.name)
    WHERE m.source IS NULL OR in_order < CASE WHEN m.options -> 'checked' = 'true' THEN 6 ELSE 4 END
$$;
COMMENT ON FUNCTION rights._doctor_mirrors IS 'Internal: followed tables whose changes get lost.';
