-- The type has no ACL, so the system right decides alone: Hanna sees the servers.
\ir setup.sql
\ir show.sql
