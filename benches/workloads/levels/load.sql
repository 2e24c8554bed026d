-- Loads levels.sql's tables into pg_rights through its public interface. Run as a superuser.
\set ON_ERROR_STOP on
CREATE EXTENSION pg_rights;
SELECT rights.protect('folders', model => 'levels', parent => 'parent_id');
SELECT rights.protect('documents', model => 'levels', parent => 'folder_id', parent_table => 'folders');

SELECT count(*) FROM levels.users, rights.create('user:' || id);
SELECT count(*) FROM levels.groups, rights.create('group:' || id);
SELECT count(*) FROM levels.members, rights.link('group:' || group_id, 'user:' || user_id);
SELECT count(*) FROM (SELECT * FROM levels.edges WHERE linked OFFSET 0) e,
    rights.link('folders:' || parent_id, 'folders:' || child_id);
SELECT count(*) FROM levels.folder_entries,
    rights.grant(level, 'folders:' || target, 'group:' || group_id);
SELECT count(*) FROM levels.document_entries,
    rights.grant('owner', 'documents:' || target, 'user:' || user_id);
VACUUM ANALYZE;
