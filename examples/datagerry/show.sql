-- Counts the servers that Hanna and Gus get through an ordinary role, and undoes the example.
\o
SET LOCAL ROLE cmdb;
SET LOCAL pg_rights.username = 'hanna';
SELECT rights.whoami() AS asking, count(*) AS servers FROM objects;
SET LOCAL pg_rights.username = 'gus';
SELECT rights.whoami() AS asking, count(*) AS servers FROM objects;
ROLLBACK;
