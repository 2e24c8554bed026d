
-- Following: triggers that keep users, groups, memberships and pools in step with an application's
-- own tables. One such arrangement on one table is a mirror.
--
-- rights.follow_users and its siblings (88_follow_calls.sql) put the triggers on a table, and load
-- its rows. From then on, a row trigger (87_follow_rows.sql) reads the followed columns of OLD and
-- NEW as items: JSON objects such as {"key": "pool:3", "parent": "pool:1"}. It makes the matching
-- change through the ordinary functions, such as rights.create, rights.link and rights.drop, so all
-- the rules apply. rights._followed records what came from which table, so that a mirror can tell
-- its own nodes and links from those made by direct calls.
--
-- Rows come in any order: a child may come before its parent, or a membership before its user. A
-- step that is not possible yet goes into rights._waiting, and is tried again at the end of a
-- statement. A step that is still impossible at the commit makes the commit fail
-- (86_follow_waiting.sql).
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

-- What each followed table has put into pg_rights. For a membership, "reference" is the member,
-- "container" is the group, and "copies" counts the table's rows that hold the membership. For a
-- user, group or pool, "container" is ''.
CREATE TABLE rights._followed (
    source    regclass NOT NULL,
    reference text COLLATE "C" NOT NULL,
    container text COLLATE "C" NOT NULL,
    kind      text COLLATE "C" NOT NULL,
    copies    integer NOT NULL,
    CONSTRAINT _followed_by_reference PRIMARY KEY (reference, container, source)
);
-- The index is on an expression, so that a lookup by the primary key can never use it by mistake.
CREATE INDEX _followed_by_source ON rights._followed ((source::bigint));
-- Rows from a table that has been dropped are not dumped.
SELECT pg_catalog.pg_extension_config_dump('rights._followed',
    'WHERE source::pg_catalog.oid IN (SELECT oid FROM pg_catalog.pg_class)');

-- The steps that cannot be taken yet: a 'link' or a 'move' of the reference into the container, or
-- a 'drop' of the reference. A transaction can commit only once all its steps are done, so it never
-- sees those of another. 86_follow_waiting.sql explains "round" and "awaits".
CREATE TABLE rights._waiting (
    reference text COLLATE "C" NOT NULL,
    step      text COLLATE "C" NOT NULL,
    container text COLLATE "C" NOT NULL,
    xact      xid8 NOT NULL DEFAULT pg_catalog.pg_current_xact_id(),
    round     bigint,
    awaits    text[] COLLATE "C",
    CONSTRAINT _waiting_by_reference PRIMARY KEY (reference, step, container)
);
CREATE INDEX _waiting_by_round ON rights._waiting (xact, round);
CREATE INDEX _waiting_by_awaited ON rights._waiting USING gin (awaits)
    WITH (fastupdate = off) WHERE awaits IS NOT NULL;

-- A mirror's definition is stored in one of its triggers, so PostgreSQL keeps it right through
-- renames and dumps. The trigger's arguments are the mirror's kind, the kind of reference that its
-- keys name, and then the meaning of each column in the UPDATE OF list: key, parent, private or
-- label. In a table of memberships, the key is the member and the parent is the group.
CREATE VIEW rights._mirror AS
SELECT t.tgrelid::regclass AS source, argument[1] AS kind, argument[2] AS key_kind,
       (SELECT pg_catalog.jsonb_object_agg(argument[ordinal + 2], a.attname)
        FROM pg_catalog.unnest(t.tgattr::smallint[]) WITH ORDINALITY bound (attnum, ordinal)
        JOIN pg_catalog.pg_attribute a ON a.attrelid = t.tgrelid AND a.attnum = bound.attnum
       ) AS columns
FROM pg_catalog.pg_trigger t,
     pg_catalog.string_to_array(pg_catalog.encode(t.tgargs, 'escape'), E'\\000') argument
WHERE t.tgfoid = pg_catalog.to_regproc('rights._follow_trigger') AND t.tgnargs > 1;
COMMENT ON VIEW rights._mirror IS 'Internal: the followed tables.';
COMMENT ON COLUMN rights._mirror.source IS 'The followed table.';
COMMENT ON COLUMN rights._mirror.kind IS 'What its rows become: users, groups, members or pools.';
COMMENT ON COLUMN rights._mirror.key_kind IS 'The kind of the references that its keys name.';
COMMENT ON COLUMN rights._mirror.columns IS 'The name of each followed column, by its meaning.';

CREATE FUNCTION rights._follow_expression(key_kind text, columns jsonb, alias text) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT format('jsonb_build_object(%s)', string_agg(
        format('%L, %L || nullif(concat(%s.%I) COLLATE "C", %L)', meaning, prefix, alias, name, ''),
        ', '))
    FROM jsonb_each_text(columns) bound (meaning, name),
         LATERAL (SELECT CASE
             WHEN meaning = 'parent' AND key_kind <> 'pool' THEN 'group:'
             WHEN meaning IN ('key', 'parent') THEN key_kind || ':'
             ELSE '' END) spelling (prefix)
$$;
COMMENT ON FUNCTION rights._follow_expression IS
    'Internal: SQL that reads the followed columns of a row as a JSON object, keys as references.';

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
