
-- The checks of rights.doctor for the system's settings group_owner_rights and to_see_acl.

CREATE FUNCTION rights._setting_faults() RETURNS TABLE (code text, subject text, detail text)
LANGUAGE c STABLE ROWS 1 AS 'MODULE_PATHNAME', 'setting_faults_wrapper';
COMMENT ON FUNCTION rights._setting_faults IS
    'Internal: likely mistakes in the system''s settings, for those who manage rights.';

CREATE FUNCTION rights._doctor_system_settings() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH fault AS MATERIALIZED (SELECT * FROM rights._setting_faults())
    SELECT 'warning', code, subject, format('The setting cannot work as it is: %s.', detail),
           format('SELECT rights.configure(''system'', %L);', jsonb_build_object(subject, NULL))
    FROM fault WHERE code = 'setting_refused'
    UNION ALL
    SELECT 'info', code, subject,
           format('Its rows do not have the right %s, which the setting to_see_acl names. '
                  'Rows have "read" and "write" in every model.', rights.settings('system') -> 'to_see_acl'),
           NULL
    FROM fault WHERE code = 'to_see_acl_never_held'
    UNION ALL
    SELECT 'info', code, subject,
           'It replaces the default, "bag_delete". So owners can no longer list, configure or drop their groups.',
           format('SELECT rights.configure(''system'', %L);',
                  jsonb_build_object(subject, (rights.settings('system') -> subject) || '"bag_read"'))
    FROM fault WHERE code = 'group_owners_cannot_see'
    UNION ALL
    SELECT 'warning', code, subject,
           format('Its members have system rights, and by the setting group_owner_rights its owner %s '
                  'may add members.', detail),
           format('SELECT rights.set_owner(%L, NULL);', subject)
    FROM fault WHERE code = 'group_owner_gives_system_rights'
$$;
COMMENT ON FUNCTION rights._doctor_system_settings IS 'Internal: settings that give too much, or nothing.';
