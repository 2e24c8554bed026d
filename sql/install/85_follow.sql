
-- Following: triggers that keep users, groups, memberships and pools in step with an application's
-- own tables. One such arrangement on one table is a mirror.
--
-- rights.follow_users and its siblings (88_follow_calls.sql) put the triggers on a table, and load
-- its rows. From then on, a row trigger (87_follow.sql) reads the followed columns of OLD and
-- NEW as items: JSON objects such as {"key": "pool:3", "parent": "pool:1"}. It makes the matching
-- change through the ordinary functions, such as rights.create, rights.link and rights.drop, so all
-- the rules apply. rights._followed records what came from which table, so that a mirror can tell
-- its own nodes and links from those made by direct calls.
--
-- An insert is followed as soon as its row is stored, so the rest of the statement sees it (see
-- src/api/triggers/added.rs). Updates and deletes are followed after the statement's last row.
--
-- Rows come in any order: a child may come before its parent, or a membership before its user. A
-- step that is not possible yet goes into rights._waiting, and is tried again at the end of a
-- statement. A step that is still impossible at the commit makes the commit fail
-- (86_follow_waiting.sql). In a checked mirror, each step is judged by the rights of the row's writer
-- (86_follow_checked.sql).
--
-- All the code of the triggers keeps to two rules.
--
-- It runs as the extension's owner, so it must never run a function that the table's owner wrote.
-- It never queries the followed table, since planning a query evaluates functions in the table's
-- index expressions. It knows the table only by OLD, NEW and the two tables below. It turns values
-- into text with concat(), which calls the type's output function, and never with a cast.
--
-- A plan that was made while a table was empty may be used for a whole bulk load. So that each
-- lookup still takes the right index, the code turns sequential scans off, uses subqueries in place
-- of joins, and writes its conditions so that only one index fits.
--
-- To add a kind of mirror, write these in a file of its own, such as 87_follow_members.sql, and call the
-- first two from 87_follow.sql. Only the extension's owner can call a function whose name begins with
-- "_follow_".
--
--   _follow_<kind>_row(mirror, before, after)   follows one row. The two items differ. For an insert
--                                               or a delete, all the values of one of them are null.
--   _follow_<kind>_load(mirror, items)          makes pg_rights match the whole table. A TRUNCATE
--                                               calls it with no items.
--   follow_<kind>(tbl, ...)                     calls rights._follow with its columns and options.

-- What each followed table has put into pg_rights. For a membership, "reference" is the member,
-- "container" is the group, and "copies" counts the table's rows that hold the membership. For a
-- user, group or pool, "container" is ''. "kind" is the mirror's name (see rights._mirror), and
-- 87_follow_paths.sql explains "path", and 87_follow_links.sql "set_aside". 87_follow_collections.sql
-- keeps notes of former owners here.
CREATE TABLE rights._followed (
    source    regclass NOT NULL,
    reference text COLLATE "C" NOT NULL,
    container text COLLATE "C" NOT NULL,
    kind      text COLLATE "C" NOT NULL,
    copies    integer NOT NULL,
    path      bytea,
    set_aside integer NOT NULL DEFAULT 0,
    CONSTRAINT _followed_by_reference PRIMARY KEY (reference, container, source, kind)
);
-- Each index is on an expression of its own, so that no lookup can use the wrong one by mistake.
CREATE INDEX _followed_by_source ON rights._followed ((source::bigint));
CREATE INDEX _followed_by_path ON rights._followed ((source::integer), path) WHERE path IS NOT NULL;
-- Rows from a table that has been dropped are not dumped.
SELECT pg_catalog.pg_extension_config_dump('rights._followed',
    'WHERE source::pg_catalog.oid IN (SELECT oid FROM pg_catalog.pg_class)');

-- The steps that cannot be taken yet: a 'link' or a 'move' of the reference into the container, a
-- 'create' of the item there, a 'drop' of the reference, or a look at its 'path' in the table whose
-- oid is the container. A transaction can commit only once all its steps are done, so it never sees
-- those of another. 86_follow_waiting.sql explains "round" and "awaits", and 86_follow_checked.sql
-- the "actors". 87_follow_links.sql and 87_follow_collections.sql add the steps 'put' and 'own'.
CREATE TABLE rights._waiting (
    reference text COLLATE "C" NOT NULL,
    step      text COLLATE "C" NOT NULL,
    container text COLLATE "C" NOT NULL,
    xact      xid8 NOT NULL DEFAULT pg_catalog.pg_current_xact_id(),
    round     bigint,
    awaits    text[] COLLATE "C",
    actors    text[] COLLATE "C",
    item      jsonb,
    CONSTRAINT _waiting_by_reference PRIMARY KEY (reference, step, container)
);
CREATE INDEX _waiting_by_round ON rights._waiting (xact, round);
CREATE INDEX _waiting_by_awaited ON rights._waiting USING gin (awaits)
    WITH (fastupdate = off) WHERE awaits IS NOT NULL;

-- A mirror's definition is stored in one of its triggers, so PostgreSQL keeps it right through
-- renames and dumps. The trigger's arguments are:
--
-- 1. The mirror's name. That is its kind, or <kind>_<hash> if it has the option "variant".
-- 2. The kind of reference that its keys name.
-- 3. For each column in the UPDATE OF list, its meanings with commas between them: key, parent, label
--    and so on. In a table of memberships, the key is the member and the parent is the group.
-- 4. The options, as JSON, if any differs from its default. So a plain mirror is stored as in 0.1.0.
--
-- An option never names a column, which may be renamed, but only its meaning.
--
--   checked    true if the writer's rights are asked
--   prefixes   the text before a column's values, by meaning
--   kinds      the kind of reference that a column names, by meaning (see _follow_kind)
--   variant    what tells this mirror from the table's others of its kind
--   any other  the argument of that name to the follow_ function
--
-- A zero byte ends each argument. Text cannot hold one, so it becomes chr(1), which JSON escapes.
CREATE VIEW rights._mirror AS
SELECT t.tgrelid::regclass AS source, pg_catalog.split_part(argument[1], '_', 1) AS kind,
       argument[2] AS key_kind,
       (SELECT pg_catalog.jsonb_object_agg(meaning, a.attname)
        FROM pg_catalog.unnest(t.tgattr::smallint[]) WITH ORDINALITY bound (attnum, ordinal)
        JOIN pg_catalog.pg_attribute a ON a.attrelid = t.tgrelid AND a.attnum = bound.attnum,
             pg_catalog.unnest(pg_catalog.string_to_array(argument[ordinal + 2], ',')) meaning
       ) AS columns,
       argument[1] AS name,
       '{"checked": false, "prefixes": {}}'::jsonb
       || CASE WHEN pg_catalog.starts_with(argument[t.tgnargs], '{') THEN argument[t.tgnargs]::jsonb
               ELSE '{}' END AS options
FROM pg_catalog.pg_trigger t,
     pg_catalog.string_to_array(pg_catalog.convert_from(pg_catalog.decode(
         pg_catalog.replace(pg_catalog.replace(pg_catalog.encode(t.tgargs, 'escape'),
                                               E'\\\\', E'\\134'), E'\\000', E'\\001'),
         'escape'), pg_catalog.getdatabaseencoding()) COLLATE "default", pg_catalog.chr(1)) argument
WHERE t.tgfoid = pg_catalog.to_regproc('rights._follow_trigger') AND t.tgnargs > 1;
COMMENT ON VIEW rights._mirror IS 'Internal: the followed tables.';
COMMENT ON COLUMN rights._mirror.source IS 'The followed table.';
COMMENT ON COLUMN rights._mirror.kind IS 'What its rows become, as in the name of its follow_ function.';
COMMENT ON COLUMN rights._mirror.key_kind IS 'The kind of the references that its keys name.';
COMMENT ON COLUMN rights._mirror.columns IS 'The name of each followed column, by its meaning.';
COMMENT ON COLUMN rights._mirror.name IS 'Its name among the mirrors of the table.';
COMMENT ON COLUMN rights._mirror.options IS 'All else that defines it.';

CREATE FUNCTION rights._follow_exists(reference text) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN reference = 'pool:/' OR EXISTS (SELECT FROM rights._node WHERE ref = reference);
END $$;
COMMENT ON FUNCTION rights._follow_exists IS 'Internal: whether that user, group or pool exists.';

-- Rows of rights._followed stay behind when their table is dropped, so a row counts only while its
-- mirror's trigger exists.
CREATE FUNCTION rights._follow_holds(container text, member text) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM rights._followed f
        WHERE f.reference = member AND f.container = _follow_holds.container AND f.copies > 0
          AND (SELECT true FROM pg_trigger
               WHERE tgrelid = f.source AND tgname = ('pg_rights_follow_' || f.kind)::name));
END $$;
COMMENT ON FUNCTION rights._follow_holds IS
    'Internal: whether a followed table holds that membership, or with no container that key.';
