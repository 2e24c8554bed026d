-- Loads gated.sql's tables into pg_rights through its public interface. Run as a superuser.
\set ON_ERROR_STOP on
CREATE EXTENSION pg_rights;
SELECT rights.protect('objects', model => 'gated', type => 'type_id');

SELECT count(*) FROM gated.users, rights.create('user:' || id);
SELECT count(*) FROM gated.groups, rights.create('group:' || id);
SELECT count(*) FROM gated.users, rights.link('group:' || group_id, 'user:' || id);
SELECT count(*) FROM (SELECT id FROM gated.groups WHERE may_view OFFSET 0) g,
    rights.grant('base.framework.object.view', 'system', 'group:' || id);
SELECT count(*) FROM gated.types, rights.create('objecttype:' || id, parent => 'objecttype:objects');
SELECT count(*) FROM gated.types t, rights.set_acl('objecttype:' || id, jsonb_build_object(
    'activated', activated,
    'groups', jsonb_build_object('includes', (
        SELECT coalesce(jsonb_object_agg(group_id, '["READ"]'::jsonb), '{}')
        FROM gated.readers WHERE type_id = t.id))));
VACUUM ANALYZE;
