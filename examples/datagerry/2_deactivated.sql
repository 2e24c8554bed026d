-- The ACL leaves the help desk out, but is switched off: Hanna sees the servers.
\ir setup.sql
SELECT rights.set_acl('objecttype:server',
    '{"activated": false, "groups": {"includes": {"operators": ["READ"]}}}');
\ir show.sql
