-- Loads folders.sql's tables into pg_rights through its public interface. Run as a superuser.
\set ON_ERROR_STOP on
CREATE EXTENSION pg_rights;
SELECT rights.protect('folders', parent => 'parent_id');
SELECT rights.protect('documents', owner => 'owner_id', parent => 'folder_id', parent_table => 'folders');

SELECT count(*) FROM folders.users, rights.create('user:' || id);
SELECT count(*) FROM folders.groups, rights.create('group:' || id);
SELECT count(*) FROM folders.members, rights.link('group:' || group_id, 'user:' || user_id);
SELECT count(*) FROM (SELECT id FROM folders.tree WHERE private OFFSET 0) f,
    rights.set_private('folders:' || id, true);
SELECT count(*) FROM folders.folder_entries e,
    rights.grant('read', 'folders:' || target, 'group:' || group_id, sticky => e.sticky);
SELECT count(*) FROM folders.document_entries,
    rights.grant('read', 'documents:' || target, 'user:' || user_id);
VACUUM ANALYZE;
