-- A role made of folders, in the `levels` model. Run as a superuser in an empty database:
--
--     psql -f examples/bookkeeper.sql
--
-- Book-keepers must see every invoice and contract, those of the future too. One more folder above
-- the ones that hold them does it, since a row may have any number of parents.
\set ON_ERROR_STOP on
\o /dev/null
CREATE EXTENSION pg_rights;
CREATE TABLE folders (name text PRIMARY KEY, parent text REFERENCES folders);
CREATE TABLE documents (title text PRIMARY KEY, folder text REFERENCES folders);
CREATE INDEX ON folders (parent);
CREATE INDEX ON documents (folder);
SELECT rights.protect('folders', model => 'levels', parent => 'parent');
SELECT rights.protect('documents', model => 'levels', parent => 'folder', parent_table => 'folders');

SELECT rights.create('user:olga'), rights.create('user:bert'), rights.create('user:sam');
SELECT rights.grant('create', 'objecttype:folders', 'user:olga');

CREATE ROLE office;
GRANT SELECT, INSERT, UPDATE, DELETE ON folders, documents TO office;
GRANT EXECUTE ON FUNCTION rights.act_as TO office;

-- From here on an ordinary role does everything. Olga owns what she makes.
SET ROLE office;
SET pg_rights.username = 'olga';
INSERT INTO folders (name) VALUES
    ('2026 Invoices'), ('Contracts with Suppliers'), ('Contracts with Employees'), ('Board');
INSERT INTO folders VALUES ('2026 Inbound', '2026 Invoices'), ('2026 Outgoing', '2026 Invoices');
INSERT INTO documents VALUES
    ('Paper, March', '2026 Inbound'),
    ('Consulting, April', '2026 Outgoing'),
    ('Cleaning contract', 'Contracts with Suppliers'),
    ('Contract of Sam', 'Contracts with Employees'),
    ('Minutes', 'Board');

INSERT INTO folders (name) VALUES ('Book-keeper Role'), ('Invoices');
SELECT rights.link('folders:Invoices', 'folders:2026 Invoices');
SELECT rights.link('folders:Book-keeper Role', 'folders:' || name)
FROM folders WHERE name = 'Invoices' OR name LIKE 'Contracts with %';
SELECT rights.grant('viewer', 'folders:Book-keeper Role', 'user:bert');

-- This one comes after the grant, and needs none of its own.
INSERT INTO documents VALUES ('Toner, May', '2026 Inbound');
\o

\echo 'Bert, the book-keeper, sees all but the minutes, and may edit nothing:'
SET pg_rights.username = 'bert';
SELECT title, has_right('editor', documents) AS may_edit FROM documents ORDER BY title;

\echo 'Sam sees nothing:'
SET pg_rights.username = 'sam';
SELECT count(*) FROM documents;
