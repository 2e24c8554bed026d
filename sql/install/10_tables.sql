\echo Use "CREATE EXTENSION pg_rights" to load this file. \quit

DO $$
BEGIN
    IF pg_catalog.getdatabaseencoding() NOT IN ('UTF8', 'SQL_ASCII') THEN
        RAISE feature_not_supported USING MESSAGE = 'pg_rights needs a database in the encoding UTF8',
            HINT = 'Make one with CREATE DATABASE ... ENCODING ''UTF8'' TEMPLATE template0, and copy the data '
                   'with pg_dump.';
    END IF;
END $$;

-- The extension's own tables. No role is granted anything on them: the library reads and writes
-- them directly. src/store/schema.rs repeats their columns and the names of the indexes that it
-- reads, and must change with them.
--
-- A reference is stored as its text, such as 'pool:press'.
--
-- The tables start empty, since a built-in row would collide with its copy in a restore, or in the
-- first sync of a subscription. They have no foreign keys, so that they can be loaded in any order.

CREATE SCHEMA rights;

-- The GIN indexes on rights._ids find the entries, presets and settings that name a pool, tag or
-- objecttype which is being dropped or renamed. They have fastupdate = off, because every search
-- would read the whole pending list.
CREATE FUNCTION rights._ids(document json) RETURNS text[]
LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'ids_wrapper';
COMMENT ON FUNCTION rights._ids IS 'Internal: the strings and numbers in a JSON value that can be keys.';

-- Users, groups, pools, collections, tags and objecttypes. Some targets exist without a node: a
-- protected row, the root pool and root collection, "system", and the objecttype of a protected
-- table. They have a node only while they have a private flag, a label or settings.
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

-- The entries of all ACLs. An entry that uses a preset has NULL for its rights and its tag filter.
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
    -- The followed table whose row the entry belongs to: see rights._source.
    source     text COLLATE "C",
    CONSTRAINT _entry_by_id PRIMARY KEY (id)
);
CREATE INDEX _entry_by_target ON rights._entry (target, who);
CREATE INDEX _entry_by_who ON rights._entry (who, target);
CREATE INDEX _entry_by_grantor ON rights._entry (grantor);
CREATE INDEX _entry_by_preset ON rights._entry (preset);
-- Rights name pools and objecttypes only in JSON arrays, so the condition leaves out most entries.
CREATE INDEX _entry_by_ids ON rights._entry USING gin ((rights._ids(rights) || rights._ids(tagfilter)))
    WITH (fastupdate = off) WHERE tagfilter IS NOT NULL OR rights::text LIKE '%[%';

-- The ACLs that running transactions have changed as a whole (see src/store/write/acl_locks.rs). Each
-- deletes its row at once, so no query ever finds one. Being unlogged keeps it out of publications.
CREATE UNLOGGED TABLE rights._acl_lock (target text COLLATE "C" NOT NULL);
CREATE INDEX _acl_lock_by_target ON rights._acl_lock (target);

-- The tables that rights.follow_grants has followed. An entry names its table by the name that the
-- table had at first, and not as a regclass, since a subscriber may not have that table.
CREATE TABLE rights._source (
    name     text COLLATE "C" NOT NULL,
    relation regclass NOT NULL,
    CONSTRAINT _source_by_name PRIMARY KEY (name)
);

-- The rights from rights.define_right (kind 'right'), the requirements ('requirement'), the presets
-- ('preset'), upper bounds on the depth of the pool tree and of the collection tree ('depth'), and the
-- rows of followed tables whose target or principal has gone ('orphan', see src/store/orphans.rs).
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
    -- A subscriber numbers its own history, and may also receive the publisher's. The time keeps
    -- two such rows with the same id apart.
    CONSTRAINT _history_by_id PRIMARY KEY (id, at)
);
CREATE INDEX _history_by_target ON rights._history (target, action, id);

-- Every transaction that changes rights adds rows here, so that a connection can tell what changed
-- between two snapshots (see src/store/stamp). The rows hold transaction ids, which mean nothing in
-- another cluster. So they are not dumped, and must not be published.
CREATE TABLE rights._stamp (
    kind   smallint NOT NULL,
    xid    bigint NOT NULL,
    detail bigint NOT NULL,
    -- The 64-bit hashes of the facts that changed.
    facts  bytea
);
CREATE INDEX _stamp_by_xid ON rights._stamp (xid);
-- The table has no primary key. If it is published all the same, pruning must still be able to
-- delete.
ALTER TABLE rights._stamp REPLICA IDENTITY FULL;

-- Without these calls, pg_dump would leave out the contents of an extension's tables and sequences.
SELECT pg_catalog.pg_extension_config_dump('rights._node', '');
SELECT pg_catalog.pg_extension_config_dump('rights._link', '');
SELECT pg_catalog.pg_extension_config_dump('rights._entry', '');
SELECT pg_catalog.pg_extension_config_dump('rights._entry_id', '');
SELECT pg_catalog.pg_extension_config_dump('rights._source',
    'WHERE relation::pg_catalog.oid IN (SELECT oid FROM pg_catalog.pg_class)');
SELECT pg_catalog.pg_extension_config_dump('rights._definition', '');
SELECT pg_catalog.pg_extension_config_dump('rights._history', '');
SELECT pg_catalog.pg_extension_config_dump('rights._history_id', '');
