\echo Use "CREATE EXTENSION pg_rights" to load this file. \quit

DO $$
BEGIN
    IF pg_catalog.getdatabaseencoding() NOT IN ('UTF8', 'SQL_ASCII') THEN
        RAISE feature_not_supported USING MESSAGE = 'pg_rights needs a database in the encoding UTF8';
    END IF;
END $$;

-- The extension's own tables. No role is granted anything on them: the library reads and writes
-- them directly, and src/store/schema.rs repeats their columns and the names of the indexes that it
-- reads. References are stored as they are spelt.
-- There are no built-in rows, which would collide in a restore or in the first
-- sync of a subscription, and no foreign keys, so the tables load in any order.

CREATE SCHEMA rights;

-- The indexes on this find what names a pool, tag or objecttype that is about to be dropped. They
-- have no pending list, which each search would read whole.
CREATE FUNCTION rights._ids(document json) RETURNS text[]
LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'ids_wrapper';
COMMENT ON FUNCTION rights._ids IS 'Internal: the strings and numbers in a JSON value that can be keys.';

-- Users, groups, pools, collections, tags and objecttypes. A row, a root, "system" and a table's
-- own objecttype are here only while they have a flag, a label or settings.
CREATE TABLE rights._node (
    ref      text COLLATE "C" NOT NULL,
    parent   text COLLATE "C",
    private  boolean NOT NULL,
    owner    text COLLATE "C",
    label    text,
    settings json,
    CONSTRAINT _node_by_ref PRIMARY KEY (ref)
);
CREATE INDEX _node_by_parent ON rights._node (parent);
CREATE INDEX _node_by_owner ON rights._node (owner);
CREATE INDEX _node_by_ids ON rights._node USING gin (rights._ids(settings))
    WITH (fastupdate = off) WHERE settings IS NOT NULL;

-- Members of groups, rows in collections, and rows under rows.
CREATE TABLE rights._link (
    container text COLLATE "C" NOT NULL,
    member    text COLLATE "C" NOT NULL,
    CONSTRAINT _link_by_container PRIMARY KEY (container, member)
);
CREATE INDEX _link_by_member ON rights._link (member, container);

CREATE SEQUENCE rights._entry_id;

-- An entry that uses a preset has no rights or tag filter of its own.
CREATE TABLE rights._entry (
    id         bigint NOT NULL,
    target     text COLLATE "C" NOT NULL,
    who        text COLLATE "C" NOT NULL,
    rights     json,
    sticky     boolean NOT NULL,
    active     boolean NOT NULL,
    valid_from timestamptz,
    valid_to   timestamptz,
    tagfilter  json,
    preset     text COLLATE "C",
    grantor    text COLLATE "C",
    CONSTRAINT _entry_by_id PRIMARY KEY (id)
);
CREATE INDEX _entry_by_target ON rights._entry (target, who);
CREATE INDEX _entry_by_who ON rights._entry (who, target);
CREATE INDEX _entry_by_grantor ON rights._entry (grantor);
CREATE INDEX _entry_by_preset ON rights._entry (preset);
CREATE INDEX _entry_by_ids ON rights._entry USING gin ((rights._ids(rights) || rights._ids(tagfilter)))
    WITH (fastupdate = off) WHERE tagfilter IS NOT NULL OR rights::text LIKE '%[%';

-- Users' rights (kind 'right'), presets ('preset'), and a bound on each tree's depth ('depth').
CREATE TABLE rights._definition (
    kind text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    body json NOT NULL,
    CONSTRAINT _definition_by_name PRIMARY KEY (kind, name)
);
CREATE INDEX _definition_by_ids ON rights._definition USING gin (rights._ids(body))
    WITH (fastupdate = off) WHERE kind = 'preset';

CREATE SEQUENCE rights._history_id;

CREATE TABLE rights._history (
    id       bigint NOT NULL,
    at       timestamptz NOT NULL,
    username text,
    role     text NOT NULL,
    action   text NOT NULL,
    target   text COLLATE "C" NOT NULL,
    before   json,
    after    json,
    -- With the time, so that a subscriber's own history does not collide with one that is published.
    CONSTRAINT _history_by_id PRIMARY KEY (id, at)
);
CREATE INDEX _history_by_target ON rights._history (target, action, id);

-- Every transaction that changes rights adds a row here, so that a connection can tell what changed
-- between two snapshots (src/store/stamp). The rows are local to a database: not dumped, and not to
-- be published.
CREATE TABLE rights._stamp (
    kind   smallint NOT NULL,
    xid    bigint NOT NULL,
    detail bigint NOT NULL
);
CREATE INDEX _stamp_by_xid ON rights._stamp (xid);
ALTER TABLE rights._stamp REPLICA IDENTITY FULL;

SELECT pg_catalog.pg_extension_config_dump('rights._node', '');
SELECT pg_catalog.pg_extension_config_dump('rights._link', '');
SELECT pg_catalog.pg_extension_config_dump('rights._entry', '');
SELECT pg_catalog.pg_extension_config_dump('rights._entry_id', '');
SELECT pg_catalog.pg_extension_config_dump('rights._definition', '');
SELECT pg_catalog.pg_extension_config_dump('rights._history', '');
SELECT pg_catalog.pg_extension_config_dump('rights._history_id', '');
