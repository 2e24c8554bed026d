-- The ACL lists the help desk, but not with READ, which no other permission implies.
\ir setup.sql
SELECT rights.set_acl('objecttype:server',
    '{"activated": true, "groups": {"includes": {"helpdesk": ["CREATE", "UPDATE", "DELETE"]}}}');
\ir show.sql
