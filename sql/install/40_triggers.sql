
-- Triggers. The owner of a partitioned table needs EXECUTE on the row triggers' functions to add
-- a partition; on a table without a binding they do nothing.

CREATE FUNCTION rights._binding() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'hold_binding_wrapper';
COMMENT ON FUNCTION rights._binding IS 'Internal: does nothing. Its trigger holds the binding of a protected table.';

CREATE FUNCTION rights._before() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'before_row_wrapper';
COMMENT ON FUNCTION rights._before IS 'Internal: fills in a new row, and notes an old one for the write check.';

CREATE FUNCTION rights._after() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'after_row_wrapper';
COMMENT ON FUNCTION rights._after IS 'Internal: has entries and links follow a row, and keeps the rules that bind everyone.';

CREATE FUNCTION rights._statement() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'on_statement_wrapper';
COMMENT ON FUNCTION rights._statement IS 'Internal: checks a TRUNCATE, and cleans up after it.';

CREATE FUNCTION rights._changed() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'stamp_change_wrapper';
COMMENT ON FUNCTION rights._changed IS 'Internal: tells the caches of changes that arrive by a restore or a subscription.';

-- A subscription fires only row triggers, but for TRUNCATE.
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['_node', '_link', '_entry', '_definition'] LOOP
        EXECUTE pg_catalog.format(
            'CREATE TRIGGER changed BEFORE INSERT OR UPDATE OR DELETE ON rights.%1$I
                 FOR EACH ROW EXECUTE FUNCTION rights._changed();
             CREATE TRIGGER truncated AFTER TRUNCATE ON rights.%1$I EXECUTE FUNCTION rights._changed();
             ALTER TABLE rights.%1$I ENABLE ALWAYS TRIGGER changed, ENABLE ALWAYS TRIGGER truncated', name);
    END LOOP;
END $$;

-- A cache may not have heard of a stamp that is removed by hand.
CREATE TRIGGER changed BEFORE UPDATE OR DELETE ON rights._stamp
    FOR EACH ROW EXECUTE FUNCTION rights._changed();
CREATE TRIGGER truncated AFTER TRUNCATE ON rights._stamp EXECUTE FUNCTION rights._changed();
ALTER TABLE rights._stamp ENABLE ALWAYS TRIGGER changed, ENABLE ALWAYS TRIGGER truncated;

CREATE FUNCTION rights._ddl() RETURNS event_trigger LANGUAGE c AS 'MODULE_PATHNAME', 'on_event_wrapper';
COMMENT ON FUNCTION rights._ddl IS 'Internal: protects new partitions, and cleans up after dropped tables.';

CREATE EVENT TRIGGER pg_rights_start ON ddl_command_start EXECUTE FUNCTION rights._ddl();
CREATE EVENT TRIGGER pg_rights_drop ON sql_drop EXECUTE FUNCTION rights._ddl();
CREATE EVENT TRIGGER pg_rights_end ON ddl_command_end
WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'CREATE FOREIGN TABLE', 'ALTER FOREIGN TABLE', 'CREATE SCHEMA',
             'CREATE TRIGGER')
EXECUTE FUNCTION rights._ddl();
ALTER EVENT TRIGGER pg_rights_start ENABLE ALWAYS;
ALTER EVENT TRIGGER pg_rights_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER pg_rights_end ENABLE ALWAYS;
