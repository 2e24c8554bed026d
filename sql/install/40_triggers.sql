
-- The trigger functions, and the triggers on the extension's own tables and on DDL.
--
-- Every role may execute _before, _added, _after and _statement, because the owner of a partitioned
-- table needs that to add a partition. On a table without a binding they do nothing.

CREATE FUNCTION rights._binding() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'hold_binding_wrapper';
COMMENT ON FUNCTION rights._binding IS 'Internal: does nothing. Its trigger holds the binding of a protected table.';

CREATE FUNCTION rights._before() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'before_row_wrapper';
COMMENT ON FUNCTION rights._before IS 'Internal: fills in a new row, and notes an old one for the write check.';

CREATE FUNCTION rights._added() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'added_row_wrapper';
COMMENT ON FUNCTION rights._added IS 'Internal: gives a new row its creator''s entry and its links.';

CREATE FUNCTION rights._add_now(new_tableoid oid, new_ctid tid) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'add_now_wrapper';
COMMENT ON FUNCTION rights._add_now IS
    'Internal: in a trigger''s condition, does the work of _added as soon as the row is stored.';

CREATE FUNCTION rights._after() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'after_row_wrapper';
COMMENT ON FUNCTION rights._after IS 'Internal: has entries and links follow a row, and keeps the rules that bind everyone.';

CREATE FUNCTION rights._statement() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'on_statement_wrapper';
COMMENT ON FUNCTION rights._statement IS 'Internal: checks a TRUNCATE, and cleans up after it.';

CREATE FUNCTION rights._changed() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'stamp_change_wrapper';
COMMENT ON FUNCTION rights._changed IS 'Internal: tells the caches of changes that arrive by a restore or a subscription.';

-- These triggers stamp the writes that do not go through the library: plain SQL, a restore or a
-- subscription. They are row triggers, because a subscription fires no statement trigger except for
-- TRUNCATE.
DO $$
DECLARE
    table_name text;
BEGIN
    FOREACH table_name IN ARRAY ARRAY['_node', '_link', '_entry', '_definition'] LOOP
        EXECUTE pg_catalog.format(
            'CREATE TRIGGER changed BEFORE INSERT OR UPDATE OR DELETE ON rights.%1$I
                 FOR EACH ROW EXECUTE FUNCTION rights._changed();
             CREATE TRIGGER truncated AFTER TRUNCATE ON rights.%1$I EXECUTE FUNCTION rights._changed();
             ALTER TABLE rights.%1$I ENABLE ALWAYS TRIGGER changed, ENABLE ALWAYS TRIGGER truncated',
            table_name);
    END LOOP;
END $$;

-- A stamp that is changed or removed by SQL may not have been read by every connection yet. These
-- triggers add new stamps in its place, or such a connection would keep an outdated cache.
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
             'CREATE TRIGGER', 'ALTER TYPE')
EXECUTE FUNCTION rights._ddl();
ALTER EVENT TRIGGER pg_rights_start ENABLE ALWAYS;
ALTER EVENT TRIGGER pg_rights_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER pg_rights_end ENABLE ALWAYS;
