
-- The privileges on all of the extension's objects. This block grants what is missing and revokes
-- everything else, so that ALTER DEFAULT PRIVILEGES cannot open the extension's tables, make a role
-- a gateway, or close a function that every check needs.
--
-- Every role may execute a function unless its name is in closed_functions. Those whose names
-- begin with "_follow_" are closed too, unless they are in open_follow_functions.
--
-- An update script runs this block too. It first lists the existing objects in the setting
-- pg_rights_update.old_objects, and those keep the privileges that they have.
DO $$
DECLARE
    old_objects oid[] :=
        coalesce(nullif(pg_catalog.current_setting('pg_rights_update.old_objects', true), ''), '{}');
    closed_functions name[] := '{act_as, _binding, _changed, _ddl, _renew_triggers}';
    open_follow_functions name[] := '{
        _follow_authorize, _follow_check, _follow_forget, _follow_attach_as_root, _follow_is_exempt,
        _follow_makes_nodes, _follow_kind, _follow_key_text, _follow_expression, _follow_check_case,
        _follow_default_prefix, _follow_prefixes, _follow_base_type, _follow_value, _follow_value_text,
        _follow_grants_validate, _follow_now, _follow_later,
        _follow_order, _follow_import, _follow_import_one,
        _follow_argument, _follow_arguments, _follow_call}';
    statement text;
BEGIN
    FOR statement IN
        WITH new_object AS (
            SELECT classid, objid
            FROM pg_catalog.pg_depend d JOIN pg_catalog.pg_extension e ON e.oid = d.refobjid
            WHERE d.deptype = 'e' AND e.extname = 'pg_rights' AND objid <> ALL (old_objects)),
        -- Apart from its owner, each object is to have at most one grantee, with one privilege. The
        -- grantee 0 is PUBLIC.
        object (name, owner, acl, wanted_grantee, wanted_privilege) AS (
            SELECT 'TABLE ' || oid::pg_catalog.regclass, relowner, relacl,
                   -- Before version 18, pg_dump reads sequences even for a dump of the schema alone.
                   CASE relkind WHEN 'S' THEN 'pg_database_owner'::pg_catalog.regrole::oid ELSE 0 END,
                   CASE WHEN relkind IN ('v', 'S') THEN 'SELECT' END
            FROM pg_catalog.pg_class WHERE (tableoid, oid) IN (TABLE new_object)
            UNION ALL
            SELECT 'ROUTINE ' || oid::pg_catalog.regprocedure, proowner,
                   coalesce(proacl, pg_catalog.acldefault('f', proowner)),
                   0, CASE WHEN proname = ANY (open_follow_functions)
                             OR proname <> ALL (closed_functions) AND proname !~ '^_follow_'
                           THEN 'EXECUTE' END
            FROM pg_catalog.pg_proc WHERE (tableoid, oid) IN (TABLE new_object)
            UNION ALL
            SELECT 'SCHEMA rights', nspowner, nspacl, 0, 'USAGE'
            FROM pg_catalog.pg_namespace WHERE (tableoid, oid) IN (TABLE new_object)),
        given AS (
            SELECT name, grantee, privilege_type FROM object, pg_catalog.aclexplode(acl)
            WHERE grantee <> owner),
        wanted AS (
            SELECT name, wanted_grantee, wanted_privilege FROM object WHERE wanted_privilege IS NOT NULL)
        SELECT pg_catalog.format(command, privilege_type, name,
                                 CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::pg_catalog.regrole::text END)
        FROM (SELECT 'REVOKE %s ON %s FROM %s' AS command, * FROM (TABLE given EXCEPT TABLE wanted) unwanted
              UNION ALL
              SELECT 'GRANT %s ON %s TO %s', * FROM (TABLE wanted EXCEPT TABLE given) missing) change
    LOOP
        EXECUTE statement;
    END LOOP;
END $$;
