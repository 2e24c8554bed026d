
-- The checks of rights.doctor for what gets around the protection of a table: views, roles, the
-- actions of foreign keys, and publications of the stamps.

CREATE FUNCTION rights._doctor_views() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH RECURSIVE reads (reader, source) AS (
        SELECT DISTINCT r.ev_class, d.refobjid FROM pg_rewrite r JOIN pg_depend d ON d.objid = r.oid
        WHERE d.classid = 'pg_rewrite'::regclass AND d.refclassid = 'pg_class'::regclass
          AND r.rulename = '_RETURN' AND d.refobjid <> r.ev_class),
    derived (relation) AS (
        SELECT member::oid FROM rights._doctor_relations() WHERE enforce
        UNION SELECT reader FROM reads JOIN derived ON relation = source)
    SELECT 'error', 'view_bypasses', v.oid::regclass::text,
           format('It reads %s as its owner, %s, who bypasses row-level security.',
                  string_agg(member::text, ', ' ORDER BY member::text), v.relowner::regrole),
           format('ALTER VIEW %s SET (security_invoker);', v.oid::regclass)
    FROM rights._doctor_relations()
    JOIN pg_class t ON t.oid = member
    JOIN reads ON source = member
    JOIN pg_class v ON v.oid = reader AND v.relkind = 'v'
    JOIN pg_roles o ON o.oid = v.relowner
    WHERE enforce
      AND (o.rolsuper OR o.rolbypassrls
           OR NOT t.relforcerowsecurity AND pg_has_role(o.oid, t.relowner, 'USAGE'))
      AND NOT EXISTS (SELECT FROM pg_options_to_table(v.reloptions)
                      WHERE CASE option_name WHEN 'security_invoker' THEN option_value::boolean END)
      -- rights.protect makes a view of the public columns, which checks the rights itself.
      AND (obj_description(v.oid, 'pg_class') LIKE '%Kept by rights.protect.') IS NOT TRUE
    GROUP BY v.oid, v.relowner
    UNION ALL
    SELECT 'warning', 'view_bypasses', v.oid::regclass::text,
           format('This materialized view gives a copy of protected rows to %s. '
                  'The fix takes all their privileges on it, and those that they have passed on.', grantees),
           format('REVOKE ALL ON %s FROM %s CASCADE;', v.oid::regclass, grantees)
    FROM derived JOIN pg_class v ON v.oid = relation AND v.relkind = 'm',
         LATERAL (
            SELECT string_agg(DISTINCT coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'), ', ')
            FROM (SELECT v.relacl UNION ALL SELECT attacl FROM pg_attribute WHERE attrelid = v.oid)
                 lists (acl), aclexplode(acl)
            WHERE privilege_type = 'SELECT' AND grantee <> v.relowner) others (grantees)
    WHERE grantees IS NOT NULL
$$;
COMMENT ON FUNCTION rights._doctor_views IS 'Internal: views that show rows past row security.';

CREATE FUNCTION rights._doctor_roles() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH gateways (role) AS (
        SELECT DISTINCT grantee
        FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE oid = 'rights.act_as'::regproc AND grantee <> proowner)
    SELECT 'error', 'public_gateway', 'PUBLIC', 'Every role may name any user, administrators too.',
           'REVOKE EXECUTE ON FUNCTION rights.act_as FROM PUBLIC;'
    FROM gateways WHERE role = 0
    UNION ALL
    SELECT 'error', 'role_bypasses', oid::regrole::text,
           'This gateway is a superuser, so it gets every row whoever it names.',
           format('ALTER ROLE %I NOSUPERUSER NOBYPASSRLS;', rolname)
    FROM gateways JOIN pg_roles ON oid = role WHERE rolsuper
    UNION ALL
    SELECT 'warning', 'role_bypasses', oid::regrole::text,
           format('It has BYPASSRLS, and privileges on %s.',
                  string_agg(DISTINCT root::text, ', ' ORDER BY root::text)),
           format('ALTER ROLE %I NOBYPASSRLS;', rolname)
    FROM pg_roles, rights._doctor_relations()
    WHERE enforce AND rolbypassrls AND NOT rolsuper
      AND (has_any_column_privilege(oid, member, 'SELECT, INSERT, UPDATE')
           OR has_table_privilege(oid, member, 'DELETE'))
    GROUP BY oid, rolname
$$;
COMMENT ON FUNCTION rights._doctor_roles IS 'Internal: roles that get past row security.';

CREATE FUNCTION rights._doctor_foreign_keys() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    -- Without such an action, a followed user who is named in any row could never be deleted.
    SELECT CASE WHEN confrelid IN (SELECT source FROM rights._mirror WHERE kind = 'users')
                THEN 'info' ELSE 'warning' END,
           'foreign_key_action', member::text,
           format('By the foreign key %I, a change to %s changes its rows unchecked. '
                  'The fix takes that action off the foreign key, which then refuses such a change.',
                  conname, confrelid::regclass),
           format('ALTER TABLE %s DROP CONSTRAINT %2$I, ADD CONSTRAINT %2$I %s;', member, conname,
                  regexp_replace(pg_get_constraintdef(c.oid),
                                 format(' ON (%s) (CASCADE|SET NULL|SET DEFAULT)( [(][^)]*[)])?', events),
                                 '', 'g'))
    FROM rights._doctor_relations() JOIN pg_constraint c ON conrelid = member,
         -- Rights move with the key of a followed table, so a cascade of that key changes nobody's
         -- rights.
         LATERAL (SELECT confupdtype = 'c' AND EXISTS (
             SELECT FROM rights._mirror m JOIN pg_attribute a ON a.attrelid = m.source
             WHERE m.source = confrelid AND rights._follow_makes_nodes(m.kind)
               AND a.attname = m.columns ->> 'key' AND confkey = ARRAY[a.attnum])) f (follows),
         -- The rows of a child table are meant to go with the rows that they point to.
         LATERAL (SELECT EXISTS (
             SELECT FROM rights.tables t JOIN pg_attribute a ON a.attrelid = member
             WHERE t.relation = root AND t.model = 'child' AND a.attnum = ANY (conkey)
               AND a.attname::text = ANY (t.parent || t.also_read)
               AND confrelid IN (SELECT relation FROM rights.tables))) p (is_of_child),
         concat_ws('|',
             CASE WHEN confdeltype IN ('n', 'd') OR confdeltype = 'c' AND NOT is_of_child
                  THEN 'DELETE' END,
             CASE WHEN confupdtype IN ('n', 'd') OR confupdtype = 'c' AND NOT (follows OR is_of_child)
                  THEN 'UPDATE' END) events
    WHERE enforce AND contype = 'f' AND conparentid = 0 AND events <> ''
$$;
COMMENT ON FUNCTION rights._doctor_foreign_keys IS 'Internal: foreign-key actions, which skip the checks.';

CREATE FUNCTION rights._doctor_publications() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT 'error', 'stamp_published', p.pubname::text,
           'It publishes rights._stamp, which each database must keep for itself.',
           CASE WHEN p.puballtables THEN format(
                    'DROP PUBLICATION %1$I; CREATE PUBLICATION %1$I FOR TABLE %s%s '
                    'WITH (publish = %L, publish_via_partition_root = %s);', p.pubname, wanted,
                    (SELECT ', TABLES IN SCHEMA ' || string_agg(DISTINCT quote_ident(schemaname), ', ')
                     FROM pg_publication_tables WHERE pubname = p.pubname AND schemaname <> 'rights'),
                    concat_ws(', ', CASE WHEN p.pubinsert THEN 'insert' END,
                              CASE WHEN p.pubupdate THEN 'update' END,
                              CASE WHEN p.pubdelete THEN 'delete' END,
                              CASE WHEN p.pubtruncate THEN 'truncate' END),
                    p.pubviaroot::text)
                WHEN EXISTS (SELECT FROM pg_publication_rel
                             WHERE prpubid = p.oid AND prrelid = 'rights._stamp'::regclass)
                THEN format('ALTER PUBLICATION %I DROP TABLE rights._stamp;', p.pubname)
                ELSE format('ALTER PUBLICATION %1$I DROP TABLES IN SCHEMA rights; '
                            'ALTER PUBLICATION %1$I ADD TABLE %s;', p.pubname, wanted) END
    FROM pg_publication p JOIN pg_publication_tables t USING (pubname),
         (VALUES ('rights._node, rights._link, rights._entry, rights._definition')) own (wanted)
    WHERE t.schemaname = 'rights' AND t.tablename = '_stamp'
$$;
COMMENT ON FUNCTION rights._doctor_publications IS 'Internal: publications that hold the stamps.';
