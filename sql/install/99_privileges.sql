
-- ALTER DEFAULT PRIVILEGES must not open the extension's tables, or make a role a gateway. So every
-- privilege that the files before this one did not mean to give is taken back.
DO $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        WITH given (kind, name, owner, acl, for_public) AS (
            SELECT 'TABLE', oid::pg_catalog.regclass::text, relowner, relacl, CASE relkind WHEN 'v' THEN 'SELECT' END
            FROM pg_catalog.pg_class WHERE relnamespace = 'rights'::pg_catalog.regnamespace
            UNION ALL
            SELECT 'ROUTINE', oid::pg_catalog.regprocedure::text, proowner, proacl, 'EXECUTE'
            FROM pg_catalog.pg_proc WHERE pronamespace = 'rights'::pg_catalog.regnamespace
            UNION ALL
            SELECT 'SCHEMA', 'rights', nspowner, nspacl, 'USAGE' FROM pg_catalog.pg_namespace WHERE nspname = 'rights')
        SELECT pg_catalog.format('REVOKE %s ON %s %s FROM %s', privilege_type, kind, name,
                                 CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::pg_catalog.regrole::text END)
        FROM given, pg_catalog.aclexplode(acl)
        WHERE grantee <> owner AND (grantee <> 0 OR privilege_type IS DISTINCT FROM for_public)
    LOOP
        EXECUTE statement;
    END LOOP;
END $$;
