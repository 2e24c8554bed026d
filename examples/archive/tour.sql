-- One query, and different rows for each user. Run as the role `app`, after archive.sql.
\set query 'SELECT id, title, pool, tags, has_right(''write'', photos) AS may_edit FROM photos ORDER BY id'
\pset footer off

\echo
\echo 'The ordinary role "app" runs one query, with no WHERE clause, for five people:'
\echo
\echo '   ' :query
\echo

\echo 'Alice is a curator. The legal pool is private, but she owns one photo in it.'
SET pg_rights.username = 'alice';
:query;

\echo 'Carla is the registrar. As staff she reads the archive, and the legal pool is hers to edit.'
SET pg_rights.username = 'carla';
:query;

\echo 'Dev writes for a newspaper: press photos that are not under embargo, and what is published.'
SET pg_rights.username = 'dev';
:query;

\echo 'Erin is a restorer from outside, with whom Alice has shared a collection.'
SET pg_rights.username = 'erin';
:query;

\echo 'A visitor who has not signed in sees what is published.'
RESET pg_rights.username;
:query;

\echo 'Writes are checked too. Bob, of the press office, adds a press photo and becomes its owner:'
BEGIN;
SET LOCAL pg_rights.username = 'bob';
INSERT INTO photos (title, pool) VALUES ('Queue at the door', 'press') RETURNING title, pool, owner;

\echo 'He may not add one to the legal pool:'
\set ON_ERROR_STOP off
INSERT INTO photos (title, pool) VALUES ('A contract', 'legal');
ROLLBACK;
\echo
