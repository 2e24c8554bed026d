-- Protects schema.sql by calls alone: no table changes, and there is no trigger or policy to write.
--
--   an organisation's admin    does everything in it
--   its member                 reads and discusses all its items
--   a project's editor         also files, edits, assigns and shares that project's items
--   its guest                  reads and discusses them, and need not be in the organisation
--   an item's assignee         edits it
--   anybody                    reads a published item, but not its discussion
CREATE EXTENSION pg_rights;
GRANT EXECUTE ON FUNCTION rights.act_as TO app;

-- Users, and the tree of organisations and projects. The prefixes keep their ids apart.
SELECT rights.follow_users('users', 'login', label => 'name');
SELECT rights.follow_pools('orgs', 'id', label => 'name', prefixes => '{"id": "org/"}');
SELECT rights.follow_pools('projects', 'id', parent => 'org_id', label => 'name',
                           prefixes => '{"id": "project/"}', checked => true);

-- The tables whose rows have rights of their own.
SELECT rights.define_right('{"name": "discuss"}', realms => '{pool,object}', implies => '{read}');
SELECT rights.protect('orgs', pool => 'id');
SELECT rights.protect('projects', pool => 'id');
SELECT rights.protect('items', pool => 'project_id', owner => 'reporter', owner_rights => '',
                      user_columns => '{"assignee": "write, discuss"}',
                      tag_columns => '{published}');
SELECT rights.create('tag:items.published');
SELECT rights.grant('read', 'tag:items.published', 'everyone');

-- Roles and shares.
SELECT rights.define_preset('editor', '{"rights": {"discuss": {},
    "create": {"objecttype_ids": ["items"]}, "write": {"objecttype_ids": ["items"]},
    "acl": {"objecttype_ids": ["items"]}}}');
SELECT rights.follow_grants('org_members', target => 'org_id', target_kind => 'pool',
    who => 'login', rights_column => 'role', rights_map => '{"member": "discuss",
        "admin": "discuss, create, delete, acl, link, unlink, bag_create, bag_delete, bag_acl"}');
SELECT rights.follow_grants('project_members', target => 'project_id', target_kind => 'pool',
    who => 'login', rights_column => 'role',
    rights_map => '{"guest": "discuss", "editor": {"preset": "editor"}}');
SELECT rights.follow_grants('shares', target => 'item_id', target_kind => 'items',
    who => 'login', rights_column => 'may_edit', valid_to => 'expires_at',
    rights_map => '{"false": "discuss", "true": "write, discuss"}');

-- The tables whose rows go with a parent.
SELECT rights.protect_child('comments', author => 'author', to_read => 'discuss',
                            to_insert => 'discuss', to_update => '', to_delete => 'delete');
SELECT rights.protect_child('blockers', parent => 'item_id', also_read => '{blocked_by}');

-- follow_grants checks the writes of these three, so this only has to hide their rows.
SELECT rights.protect_child(tbl, to_read => 'discuss', to_insert => 'discuss',
                            to_update => 'discuss', to_delete => 'discuss')
FROM unnest('{org_members,project_members,shares}'::regclass[]) tbl;

-- Each user's own rows.
SELECT rights.protect('preferences', owner => 'login', object_acl => false);
SELECT rights.grant('create', 'objecttype:preferences', 'authenticated');
SELECT rights.protect('users', user_columns => '{"login": "write"}');

-- An organisation is also a group, which may read the row of each of its members.
SELECT rights.follow_groups('orgs', 'id', label => 'name', prefixes => '{"id": "org/"}');
SELECT rights.follow_members('org_members', container => 'org_id', member => 'login');
SELECT rights.follow_grants('org_members', target => 'login', target_kind => 'users',
    who => 'org_id', who_kind => 'group', right_names => 'read', checked => false);
