
-- The check of rights.doctor for a role that was renamed without its user.
--
-- Nothing records which role a user was made for, and a role may be anonymous on purpose. So this takes
-- both halves: a role without a user, and a user as whom nobody can ask, for want of a role and a gateway.
-- The fix only lists calls, since a wrong guess would give the role another user's rights.
CREATE FUNCTION rights._doctor_renamed_roles() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'warning', 'role_without_user', r.oid::regrole::text,
           'It has privileges on a protected table, but no user has its name, so it is anonymous. '
           'Some users have no role. If it was renamed, its user needs the new name too.',
           format('SELECT format(%L, reference, %L) AS choose_one FROM rights.users '
                  'WHERE name NOT IN (SELECT rolname::text FROM pg_roles) ORDER BY 1;',
                  'SELECT rights.rename(%L, %L);', rolname)
    FROM pg_roles r
    WHERE NOT EXISTS (SELECT FROM pg_roles WHERE NOT rolsuper
                      AND has_function_privilege(oid, 'rights.act_as'::regproc::oid, 'EXECUTE'))
      AND NOT rolsuper AND NOT rolbypassrls
      AND r.oid IN (SELECT grantee FROM rights.tables t JOIN pg_class c ON c.oid = t.relation, aclexplode(relacl)
                    WHERE t.enforce AND grantee <> relowner)
      AND NOT EXISTS (SELECT FROM pg_auth_members WHERE roleid = r.oid AND NOT admin_option)
      AND rolname::text NOT IN (SELECT name FROM rights.users)
      AND EXISTS (SELECT FROM rights.users WHERE name NOT IN (SELECT rolname::text FROM pg_roles))
$$;
COMMENT ON FUNCTION rights._doctor_renamed_roles IS 'Internal: roles that may have been renamed without their users.';
