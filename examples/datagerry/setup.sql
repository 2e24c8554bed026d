-- An inventory in the `gated` model. Each numbered file here includes this one, and shows one state
-- of a type's ACL. Run one as a superuser in an empty database:
--
--     psql -f examples/datagerry/5_granted.sql
--
-- They end in a rollback, so one database serves for all.
\set ON_ERROR_STOP on
\o /dev/null
BEGIN;
CREATE EXTENSION pg_rights;
CREATE TABLE objects (id int PRIMARY KEY, type text NOT NULL, name text);
CREATE INDEX ON objects (type);
INSERT INTO objects VALUES (1, 'server', 'mail'), (2, 'server', 'backup');
SELECT rights.protect('objects', model => 'gated', type => 'type');
SELECT rights.create('objecttype:server', parent => 'objecttype:objects');

-- Hanna is on the help desk, which has all four system rights for objects. Gus is a guest with none.
SELECT rights.create(reference) FROM unnest(
    '{user:hanna,user:gus,group:helpdesk,group:guests,group:operators}'::text[]) reference;
SELECT rights.link('group:helpdesk', 'user:hanna'), rights.link('group:guests', 'user:gus');
SELECT rights.grant('base.framework.object.*', 'system', 'group:helpdesk');

CREATE ROLE cmdb;
GRANT SELECT, INSERT, UPDATE, DELETE ON objects TO cmdb;
GRANT EXECUTE ON FUNCTION rights.act_as TO cmdb;
