-- The ACL lists both groups with READ. Hanna sees the servers; Gus still lacks the system right.
\ir setup.sql
SELECT rights.set_acl('objecttype:server',
    '{"activated": true, "groups": {"includes": {"helpdesk": ["READ"], "guests": ["READ"]}}}');
\ir show.sql
