
-- Tables that 0.1.0 protected or followed lack the triggers that act right after a row is stored (see
-- src/api/triggers/added.rs). The update calls this for each of them, and so does the event trigger
-- while a dump is restored.
--
-- A mirror is renewed only once all its four old triggers are there and enabled. rights.doctor reports
-- any other.
CREATE FUNCTION rights._renew_triggers(tbl regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- The bits of pg_trigger.tgtype for FOR EACH ROW, INSERT and DELETE.
    row_insert_or_delete CONSTANT smallint := 1 | 4 | 8;
BEGIN
    IF EXISTS (SELECT FROM pg_trigger WHERE tgrelid = tbl AND tgfoid = 'rights._binding'::regproc)
       AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = tbl AND tgname = 'pg_rights_added')
    THEN
        EXECUTE format('CREATE TRIGGER pg_rights_added AFTER INSERT ON %s FOR EACH ROW
                        WHEN (NOT rights._add_now(NEW.tableoid, NEW.ctid))
                        EXECUTE FUNCTION rights._added()', tbl);
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER pg_rights_added', tbl);
    END IF;
    PERFORM rights._follow_make_triggers(m) FROM rights._mirror m
    WHERE source = tbl
      AND (SELECT count(*) = 4 AND bool_or(tgtype = row_insert_or_delete) FROM pg_trigger
           WHERE tgrelid = tbl AND tgenabled = 'O' AND tgname ^@ ('pg_rights_follow_' || m.name));
END $$;
COMMENT ON FUNCTION rights._renew_triggers IS 'Internal: gives a table of 0.1.0 the triggers that it lacks.';
