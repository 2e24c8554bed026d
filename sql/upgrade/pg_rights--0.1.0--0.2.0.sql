\echo Use "ALTER EXTENSION pg_rights UPDATE" to load this file. \quit

-- scripts/upgrade-script replaces the "include" lines near the end with text from sql/install: lists
-- of arguments, every function and view as CREATE OR REPLACE, all COMMENT statements, and the
-- privileges of new objects. Everything else is written by hand: changes to tables, indexes, types and
-- triggers, and a DROP for each internal function that has gone or has other arguments.

-- The objects that exist already keep their privileges (see sql/install/99_privileges.sql).
SELECT pg_catalog.set_config('pg_rights_update.old_objects', pg_catalog.array_agg(objid)::text, true)
FROM pg_catalog.pg_depend d JOIN pg_catalog.pg_extension e ON e.oid = d.refobjid
WHERE d.deptype = 'e' AND e.extname = 'pg_rights';

-- The new indexes need this function. The library of 0.1.0 lacks its symbol, so creating it also
-- shows which library this connection has loaded.
DO $$
BEGIN
    CREATE FUNCTION rights._ids(document json) RETURNS text[]
    LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'ids_wrapper';
EXCEPTION WHEN undefined_function THEN
    RAISE object_not_in_prerequisite_state USING
        MESSAGE = 'this connection still has the library of pg_rights 0.1.0',
        HINT = 'Run ALTER EXTENSION pg_rights UPDATE from a new connection. If the library is in '
               'shared_preload_libraries, restart the server first.';
END $$;

-- Protected and followed tables get new triggers at the end. They are locked first, as by their writers,
-- who would otherwise wait for the tables of rights while the update waits for them.
DO $$
DECLARE
    tbl regclass;
BEGIN
    FOR tbl IN
        SELECT DISTINCT tgrelid FROM pg_catalog.pg_trigger
        WHERE tgfoid IN ('rights._binding'::pg_catalog.regproc, 'rights._follow_trigger'::pg_catalog.regproc)
        ORDER BY tgrelid
    LOOP
        EXECUTE pg_catalog.format('LOCK %s IN SHARE ROW EXCLUSIVE MODE', tbl);
    END LOOP;
END $$;

LOCK rights._stamp, rights._node, rights._link, rights._entry, rights._definition, rights._history;

-- Connections that still have the library of 0.1.0 must stop working, since that library cannot
-- read the new stamps and would crash on the new indexes. It refuses to work without
-- rights._candidates.
--
-- A change that has already passed that test may be waiting for the lock above. The old library
-- fails on a table that has more columns than it expects, even dropped ones, so these tables get a
-- dropped column, unless they get a new one anyway.
DROP FUNCTION rights._candidates;
ALTER TABLE rights._entry ADD source text COLLATE "C";
DO $$
DECLARE
    table_name text;
BEGIN
    FOREACH table_name IN ARRAY ARRAY['_node', '_definition'] LOOP
        EXECUTE pg_catalog.format('ALTER TABLE rights.%1$I ADD COLUMN unused boolean;
                                   ALTER TABLE rights.%1$I DROP COLUMN unused', table_name);
    END LOOP;
END $$;

-- 0.1.0 added each new row to every partial index on its table, whether or not the row met the
-- index's condition. Rebuild any such index that an administrator has made.
DO $$
DECLARE
    partial_index regclass;
BEGIN
    FOR partial_index IN
        SELECT indexrelid FROM pg_catalog.pg_index JOIN pg_catalog.pg_class c ON c.oid = indrelid
        WHERE c.relnamespace = 'rights'::pg_catalog.regnamespace AND indpred IS NOT NULL
    LOOP
        EXECUTE pg_catalog.format('REINDEX INDEX %s', partial_index);
    END LOOP;
END $$;

TRUNCATE rights._stamp;
ALTER TABLE rights._stamp RENAME scope TO kind;
ALTER TABLE rights._stamp RENAME high TO xid;
ALTER TABLE rights._stamp RENAME low TO detail;
ALTER TABLE rights._stamp ADD facts bytea;
ALTER TABLE rights._stamp RESET (fillfactor);
CREATE INDEX _stamp_by_xid ON rights._stamp (xid);
CREATE TRIGGER changed BEFORE UPDATE OR DELETE ON rights._stamp
    FOR EACH ROW EXECUTE FUNCTION rights._changed();
CREATE TRIGGER truncated AFTER TRUNCATE ON rights._stamp EXECUTE FUNCTION rights._changed();
ALTER TABLE rights._stamp ENABLE ALWAYS TRIGGER changed, ENABLE ALWAYS TRIGGER truncated;

CREATE INDEX _node_by_ids ON rights._node USING gin (rights._ids(settings))
    WITH (fastupdate = off) WHERE settings IS NOT NULL;
CREATE INDEX _entry_by_preset ON rights._entry (preset);
CREATE INDEX _entry_by_ids ON rights._entry USING gin ((rights._ids(rights) || rights._ids(tagfilter)))
    WITH (fastupdate = off) WHERE tagfilter IS NOT NULL OR rights::text LIKE '%[%';
CREATE INDEX _definition_by_ids ON rights._definition USING gin (rights._ids(body))
    WITH (fastupdate = off) WHERE kind = 'preset';
DROP INDEX rights._history_by_target;
CREATE INDEX _history_by_target ON rights._history (target, action, id);

DROP EVENT TRIGGER pg_rights_end;
CREATE EVENT TRIGGER pg_rights_end ON ddl_command_end
WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'CREATE FOREIGN TABLE', 'ALTER FOREIGN TABLE', 'CREATE SCHEMA',
             'CREATE TRIGGER', 'ALTER TYPE')
EXECUTE FUNCTION rights._ddl();
ALTER EVENT TRIGGER pg_rights_end ENABLE ALWAYS;

-- Let the database's owner read the sequences, as a fresh installation does. A GRANT in an
-- extension's script records all of an object's grants as the extension's own, and dumps then leave
-- them out. So a sequence that already has grants is left as it is.
DO $$
DECLARE
    sequence regclass;
BEGIN
    FOR sequence IN
        SELECT oid FROM pg_catalog.pg_class
        WHERE oid IN ('rights._entry_id'::regclass, 'rights._history_id'::regclass)
          AND NOT EXISTS (SELECT FROM pg_catalog.aclexplode(relacl) WHERE grantee <> relowner)
    LOOP
        EXECUTE pg_catalog.format('GRANT SELECT ON %s TO pg_database_owner', sequence);
    END LOOP;
END $$;

-- Followed tables. rights._waiting is empty between transactions, so no row needs values for its
-- new columns.
DROP FUNCTION rights._follow_is_ready, rights._follow_take, rights._follow_replace_id,
    rights._follow_rename_pool_ids, rights._follow_expression, rights._follow_wait,
    rights._follow_member, rights._follow_drop, rights._follow_rename, rights._follow_node,
    rights._follow_remove, rights._follow_check, rights._follow_load, rights._follow;
ALTER TABLE rights._followed
    ADD path bytea,
    ADD set_aside integer NOT NULL DEFAULT 0,
    DROP CONSTRAINT _followed_by_reference,
    ADD CONSTRAINT _followed_by_reference PRIMARY KEY (reference, container, source, kind);
CREATE INDEX _followed_by_path ON rights._followed ((source::integer), path) WHERE path IS NOT NULL;
CREATE INDEX _followed_by_source ON rights._followed ((source::bigint));
ALTER TABLE rights._waiting
    ADD xact   xid8 NOT NULL DEFAULT pg_catalog.pg_current_xact_id(),
    ADD round  bigint,
    ADD awaits text[] COLLATE "C",
    ADD actors text[] COLLATE "C",
    ADD item   jsonb;
CREATE INDEX _waiting_by_round ON rights._waiting (xact, round);
CREATE INDEX _waiting_by_awaited ON rights._waiting USING gin (awaits)
    WITH (fastupdate = off) WHERE awaits IS NOT NULL;

CREATE UNLOGGED TABLE rights._acl_lock (target text COLLATE "C" NOT NULL);
CREATE INDEX _acl_lock_by_target ON rights._acl_lock (target);

CREATE TABLE rights._source (
    name     text COLLATE "C" NOT NULL,
    relation regclass NOT NULL,
    CONSTRAINT _source_by_name PRIMARY KEY (name)
);
SELECT pg_catalog.pg_extension_config_dump('rights._source',
    'WHERE relation::pg_catalog.oid IN (SELECT oid FROM pg_catalog.pg_class)');

-- These functions get further arguments, all last and with defaults. No command can add any, and a
-- DROP would lose the grants that users have made, and fail if a view or function of theirs calls the
-- old one. So the list of arguments is copied in pg_proc, from a function that is made for that. A
-- stored call stays valid, since defaults are filled in only when it is planned.
DO $$
DECLARE
    released oid;
    arguments text;
BEGIN
    FOR released, arguments IN
        VALUES
            ('rights.protect'::pg_catalog.regproc, $arguments$
-- include the arguments of rights.protect
            $arguments$),
            ('rights.follow_users'::pg_catalog.regproc, $arguments$
-- include the arguments of rights.follow_users
            $arguments$),
            ('rights.follow_groups'::pg_catalog.regproc, $arguments$
-- include the arguments of rights.follow_groups
            $arguments$),
            ('rights.follow_members'::pg_catalog.regproc, $arguments$
-- include the arguments of rights.follow_members
            $arguments$),
            ('rights.follow_pools'::pg_catalog.regproc, $arguments$
-- include the arguments of rights.follow_pools
            $arguments$)
    LOOP
        EXECUTE pg_catalog.format(
            'CREATE FUNCTION rights._widened(%s) RETURNS void LANGUAGE sql AS %L', arguments, '');
        UPDATE pg_catalog.pg_proc
        SET (pronargs, pronargdefaults, proargtypes, proargnames, proargdefaults) = (
            SELECT pronargs, pronargdefaults, proargtypes, proargnames, proargdefaults
            FROM pg_catalog.pg_proc WHERE oid = pg_catalog.to_regproc('rights._widened'))
        WHERE oid = released;
        DROP FUNCTION rights._widened;
    END LOOP;
END $$;

-- include functions and views

-- include privileges

SELECT rights._renew_triggers(tgrelid)
FROM (SELECT DISTINCT tgrelid FROM pg_catalog.pg_trigger
      WHERE tgfoid IN ('rights._binding'::pg_catalog.regproc, 'rights._follow_trigger'::pg_catalog.regproc)
      ORDER BY tgrelid) tables;

-- Where a user has closed rights.explain or rights.who_can to PUBLIC, its new form for a row starts
-- closed too. A REVOKE here would count as the extension's own, and dumps would leave it out.
UPDATE pg_catalog.pg_proc row_form
SET proacl = ARRAY[pg_catalog.makeaclitem(row_form.proowner, row_form.proowner, 'EXECUTE', false)]
FROM pg_catalog.pg_proc released
WHERE row_form.pronamespace = 'rights'::pg_catalog.regnamespace
  AND row_form.proname IN ('explain', 'who_can') AND 'row' = ANY (row_form.proargnames)
  AND (released.pronamespace, released.proname, released.pronargs)
      = (row_form.pronamespace, row_form.proname, row_form.pronargs)
  AND NOT pg_catalog.has_function_privilege('public', released.oid, 'EXECUTE');
