
-- The functions that change rights. Every role may call them, and each checks the rights of the
-- asking user itself.

CREATE FUNCTION rights.protect(
    tbl regclass, name text DEFAULT NULL, key text DEFAULT NULL, pool text DEFAULT NULL,
    owner text DEFAULT NULL, owner_group text DEFAULT NULL, tags text DEFAULT NULL,
    parent text DEFAULT NULL, parent_table regclass DEFAULT NULL, type text DEFAULT NULL,
    object_acl boolean DEFAULT true, model text DEFAULT 'realms', visibility text DEFAULT NULL,
    public_columns text[] DEFAULT NULL, refers text[] DEFAULT NULL,
    enforce boolean DEFAULT true, force boolean DEFAULT true,
    owner_rights text DEFAULT NULL, user_columns jsonb DEFAULT NULL, tag_columns text[] DEFAULT NULL,
    prefixes jsonb DEFAULT NULL, search_indexes boolean DEFAULT false)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'protect_wrapper';
COMMENT ON FUNCTION rights.protect IS 'Binds a table''s columns to their meanings, and puts it under row-level security.';

CREATE FUNCTION rights.protect_child(
    tbl regclass, parent text DEFAULT NULL, parent_table regclass DEFAULT NULL,
    to_read text DEFAULT 'read', to_insert text DEFAULT 'write', to_update text DEFAULT 'write',
    to_delete text DEFAULT 'write', author text DEFAULT NULL, also_read text[] DEFAULT NULL,
    name text DEFAULT NULL, key text DEFAULT NULL, enforce boolean DEFAULT true, force boolean DEFAULT true,
    prefixes jsonb DEFAULT NULL, search_indexes boolean DEFAULT false)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'protect_child_wrapper';
COMMENT ON FUNCTION rights.protect_child IS 'Protects a table whose rows have the rights of their parent rows.';

CREATE FUNCTION rights.unprotect(tbl regclass, keep_entries boolean DEFAULT true) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'unprotect_wrapper';
COMMENT ON FUNCTION rights.unprotect IS 'Takes a table''s protection away. Entries that are kept still go with their rows.';

CREATE FUNCTION rights.create(
    target text, parent text DEFAULT NULL, owner text DEFAULT NULL, private boolean DEFAULT false,
    label text DEFAULT NULL, if_not_exists boolean DEFAULT false)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'create_wrapper';
COMMENT ON FUNCTION rights.create IS 'Makes a user, group, pool, collection, tag or objecttype.';

CREATE FUNCTION rights.drop(target text, cascade boolean DEFAULT false) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'drop_node_wrapper';
COMMENT ON FUNCTION rights.drop IS 'Removes what rights.create made, with the entries on it and for it; with cascade, its subtree too.';

CREATE FUNCTION rights.move(target text, parent text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'move_node_wrapper';
COMMENT ON FUNCTION rights.move IS 'Moves a pool or collection under another.';

CREATE FUNCTION rights.link(container text, member text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'link_wrapper';
COMMENT ON FUNCTION rights.link IS 'Puts a user or group in a group, a row in a collection, or a row under a row.';

CREATE FUNCTION rights.unlink(container text, member text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'unlink_wrapper';
COMMENT ON FUNCTION rights.unlink IS 'Undoes rights.link.';

CREATE FUNCTION rights.grant(
    right_names text, target text, who text, sticky boolean DEFAULT false, grantable boolean DEFAULT false,
    valid_from timestamptz DEFAULT NULL, valid_to timestamptz DEFAULT NULL, tagfilter jsonb DEFAULT NULL,
    objecttypes text[] DEFAULT NULL, params jsonb DEFAULT NULL, active boolean DEFAULT true,
    preset text DEFAULT NULL)
RETURNS bigint LANGUAGE c AS 'MODULE_PATHNAME', 'grant_wrapper';
COMMENT ON FUNCTION rights.grant IS 'Adds an entry to an ACL, unless it is there, and returns its id.';

CREATE FUNCTION rights.revoke(right_names text, target text, who text) RETURNS integer
LANGUAGE c AS 'MODULE_PATHNAME', 'revoke_wrapper';
COMMENT ON FUNCTION rights.revoke IS 'Takes rights, or ''all'', out of a principal''s entries on a target, and returns how many changed.';

CREATE FUNCTION rights.leave(target text) RETURNS integer
LANGUAGE c AS 'MODULE_PATHNAME', 'leave_wrapper';
COMMENT ON FUNCTION rights.leave IS 'Removes the asking user''s own entries on a row or collection, or their membership of a group, and returns how many went.';

CREATE FUNCTION rights.set_acl(target text, acl jsonb) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'set_acl_wrapper';
COMMENT ON FUNCTION rights.set_acl IS 'Replaces the whole ACL of a target.';

CREATE FUNCTION rights.set_private(target text, private boolean) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'set_private_wrapper';
COMMENT ON FUNCTION rights.set_private IS 'Sets whether a pool, collection or row inherits only sticky entries.';

CREATE FUNCTION rights.set_owner(target text, who text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'set_owner_wrapper';
COMMENT ON FUNCTION rights.set_owner IS 'Sets the owner of a collection, user or group.';

CREATE FUNCTION rights.reassign(owner text, successor text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'reassign_wrapper';
COMMENT ON FUNCTION rights.reassign IS 'Hands all that a user or group owns to a successor: rows, collections, users and groups.';

CREATE FUNCTION rights.rename(target text, key text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'rename_node_wrapper';
COMMENT ON FUNCTION rights.rename IS 'Gives a user, group, pool or collection a new key, also in the rows that name it.';

CREATE FUNCTION rights.configure(target text, settings jsonb) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'configure_wrapper';
COMMENT ON FUNCTION rights.configure IS 'Merges settings, or a label, into those of a target. Null takes one away.';

CREATE FUNCTION rights.define_right(description jsonb, realms text[], implies text[] DEFAULT NULL) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'define_right_wrapper';
COMMENT ON FUNCTION rights.define_right IS 'Adds a right to the catalogue.';

CREATE FUNCTION rights.require(tbl regclass, right_name text, needs text, tagfilter jsonb DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'require_wrapper';
COMMENT ON FUNCTION rights.require IS
    'Makes a right count on a table''s rows only for users who also hold the right that it needs.';

CREATE FUNCTION rights.unrequire(tbl regclass, right_name text, needs text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'unrequire_wrapper';
COMMENT ON FUNCTION rights.unrequire IS 'Removes a requirement.';

CREATE FUNCTION rights.define_preset(name text, preset jsonb) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'define_preset_wrapper';
COMMENT ON FUNCTION rights.define_preset IS 'Makes or changes named rights with a tag filter. Entries that use them follow.';

CREATE FUNCTION rights.drop_preset(name text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'drop_preset_wrapper';
COMMENT ON FUNCTION rights.drop_preset IS 'Removes a preset that no entry uses.';

CREATE FUNCTION rights.create_in(collection text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'create_in_wrapper';
COMMENT ON FUNCTION rights.create_in IS 'Has this transaction''s inserts go into a collection; NULL ends that.';

CREATE FUNCTION rights.prune_history(older_than interval) RETURNS bigint
LANGUAGE c AS 'MODULE_PATHNAME', 'prune_history_wrapper';
COMMENT ON FUNCTION rights.prune_history IS 'Removes the history from before that age, and returns how many rows went.';
