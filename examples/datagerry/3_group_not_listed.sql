-- The ACL is on and leaves the help desk out: Hanna sees no server.
\ir setup.sql
SELECT rights.set_acl('objecttype:server',
    '{"activated": true, "groups": {"includes": {"operators": ["READ"]}}}');
\ir show.sql
