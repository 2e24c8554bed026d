
-- The views, and the functions that filter them. Each view is a security barrier that shows a
-- caller only what it may administer.
--
-- A condition such as ref > 'user:' AND ref < 'user;' selects the references of one kind through an
-- index, since ';' is the character after ':'.

CREATE FUNCTION rights._administers(target text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 AS 'MODULE_PATHNAME', 'administers_wrapper';
COMMENT ON FUNCTION rights._administers IS 'Internal: whether the caller may change the ACL of a target.';

CREATE FUNCTION rights._sees_entries(target text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 AS 'MODULE_PATHNAME', 'sees_entries_wrapper';
COMMENT ON FUNCTION rights._sees_entries IS 'Internal: whether the caller administers a target, or to_see_acl opens it.';

CREATE FUNCTION rights._manages(target text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 AS 'MODULE_PATHNAME', 'manages_wrapper';
COMMENT ON FUNCTION rights._manages IS 'Internal: whether the caller may change the ACL, settings or members of a target.';

CREATE FUNCTION rights._reads(target text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 AS 'MODULE_PATHNAME', 'reads_wrapper';
COMMENT ON FUNCTION rights._reads IS 'Internal: whether the caller may read a row.';

CREATE FUNCTION rights._bindings() RETURNS TABLE (relation regclass, parent_table regclass, binding jsonb)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'bindings_wrapper';
COMMENT ON FUNCTION rights._bindings IS 'Internal: the protected tables, for those who manage rights.';

CREATE FUNCTION rights._unbacked() RETURNS TABLE (collection text, member text, right_name text)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'unbacked_wrapper';
COMMENT ON FUNCTION rights._unbacked IS 'Internal: the rights that collections offer without backing, for an administrator.';

CREATE VIEW rights.users WITH (security_barrier) AS
SELECT ref AS reference, substr(ref, 6) AS name, owner, label
FROM rights._node WHERE ref > 'user:' AND ref < 'user;' AND rights._manages(ref);
COMMENT ON VIEW rights.users IS 'The users.';
COMMENT ON COLUMN rights.users.reference IS 'As in user:name.';
COMMENT ON COLUMN rights.users.name IS 'The key.';
COMMENT ON COLUMN rights.users.owner IS 'Who may see, change and drop the user.';
COMMENT ON COLUMN rights.users.label IS 'A name for people.';

CREATE VIEW rights.groups WITH (security_barrier) AS
SELECT ref AS reference, substr(ref, 7) AS name, owner, label
FROM rights._node WHERE ref > 'group:' AND ref < 'group;' AND rights._manages(ref);
COMMENT ON VIEW rights.groups IS 'The groups.';
COMMENT ON COLUMN rights.groups.reference IS 'As in group:name.';
COMMENT ON COLUMN rights.groups.name IS 'The key.';
COMMENT ON COLUMN rights.groups.owner IS 'Who may see, change and drop the group.';
COMMENT ON COLUMN rights.groups.label IS 'A name for people.';

CREATE VIEW rights.pools WITH (security_barrier) AS
SELECT ref AS reference, substr(ref, 6) AS name, parent, private, label
FROM rights._node WHERE ref > 'pool:' AND ref < 'pool;' AND parent IS NOT NULL AND rights._manages(ref);
COMMENT ON VIEW rights.pools IS 'The pools, without the root.';
COMMENT ON COLUMN rights.pools.reference IS 'As in pool:name.';
COMMENT ON COLUMN rights.pools.name IS 'The key.';
COMMENT ON COLUMN rights.pools.parent IS 'The pool above; pool:/ at the top.';
COMMENT ON COLUMN rights.pools.private IS 'Whether it inherits only sticky entries.';
COMMENT ON COLUMN rights.pools.label IS 'A name for people.';

CREATE VIEW rights.collections WITH (security_barrier) AS
SELECT ref AS reference, substr(ref, 12) AS name, parent, private, owner, label
FROM rights._node WHERE ref > 'collection:' AND ref < 'collection;' AND parent IS NOT NULL AND rights._manages(ref);
COMMENT ON VIEW rights.collections IS 'The collections, without the root.';
COMMENT ON COLUMN rights.collections.reference IS 'As in collection:name.';
COMMENT ON COLUMN rights.collections.name IS 'The key.';
COMMENT ON COLUMN rights.collections.parent IS 'The collection above; collection:/ at the top.';
COMMENT ON COLUMN rights.collections.private IS 'Whether it inherits only sticky entries.';
COMMENT ON COLUMN rights.collections.owner IS 'The user whose rights back what it gives.';
COMMENT ON COLUMN rights.collections.label IS 'A name for people.';

CREATE VIEW rights.tags WITH (security_barrier) AS
SELECT ref AS reference, substr(ref, 5) AS name, label
FROM rights._node WHERE ref > 'tag:' AND ref < 'tag;' AND rights._manages(ref);
COMMENT ON VIEW rights.tags IS 'The tags.';
COMMENT ON COLUMN rights.tags.reference IS 'As in tag:name.';
COMMENT ON COLUMN rights.tags.name IS 'The key.';
COMMENT ON COLUMN rights.tags.label IS 'A name for people.';

CREATE VIEW rights.objecttypes WITH (security_barrier) AS
SELECT ref AS reference, substr(ref, 12) AS name, parent, label
FROM (SELECT * FROM rights._node WHERE ref > 'objecttype:' AND ref < 'objecttype;') made
FULL JOIN (SELECT 'objecttype:' || (binding ->> 'name') AS ref FROM rights._bindings()) bound USING (ref)
WHERE rights._manages(ref);
COMMENT ON VIEW rights.objecttypes IS 'The objecttypes: those that were made, and those of the protected tables.';
COMMENT ON COLUMN rights.objecttypes.reference IS 'As in objecttype:name.';
COMMENT ON COLUMN rights.objecttypes.name IS 'The key.';
COMMENT ON COLUMN rights.objecttypes.parent IS 'The objecttype of the table whose type column holds it.';
COMMENT ON COLUMN rights.objecttypes.label IS 'A name for people.';

CREATE VIEW rights.members WITH (security_barrier) AS
SELECT container, member FROM rights._link
WHERE container > 'group:' AND container < 'group;' AND rights._manages(container);
COMMENT ON VIEW rights.members IS 'The direct members of groups.';
COMMENT ON COLUMN rights.members.container IS 'The group.';
COMMENT ON COLUMN rights.members.member IS 'The user or group in it.';

CREATE VIEW rights.links WITH (security_barrier) AS
SELECT container, member FROM rights._link
WHERE NOT (container > 'group:' AND container < 'group;')
  AND (rights._administers(container) OR rights._manages(container) AND rights._reads(member));
COMMENT ON VIEW rights.links IS 'Rows in collections, and rows linked under rows.';
COMMENT ON COLUMN rights.links.container IS 'The collection or the parent row.';
COMMENT ON COLUMN rights.links.member IS 'The row.';

CREATE VIEW rights.tables WITH (security_barrier) AS
SELECT b.name, t.relation, b.model, b.key, b.pool, b.owner, b.owner_group, b.tags, b.parent, t.parent_table,
       b.type, b.object_acl, b.visibility, b.public_columns, b.refers, b.enforce, b.force,
       b.to_read, b.to_insert, b.to_update, b.to_delete, b.author, b.also_read,
       b.owner_rights, b.user_columns, b.tag_columns, b.tag_names, b.prefixes,
       coalesce(b.search_indexes, false) AS search_indexes
FROM rights._bindings() t, jsonb_to_record(t.binding) AS b (
    name text, model text, key text, pool text, owner text, owner_group text, tags text, parent text, type text,
    object_acl boolean, visibility text, public_columns text[], refers text[], enforce boolean, force boolean,
    to_read text, to_insert text, to_update text, to_delete text, author text, also_read text[],
    owner_rights text, user_columns jsonb, tag_columns text[], tag_names text[], prefixes jsonb,
    search_indexes boolean);
COMMENT ON VIEW rights.tables IS 'The protected tables, with the arguments of rights.protect or rights.protect_child.';
COMMENT ON COLUMN rights.tables.name IS 'Its name in references, and its objecttype.';
COMMENT ON COLUMN rights.tables.relation IS 'The table.';
COMMENT ON COLUMN rights.tables.model IS 'realms, levels or gated; or child, for a child table.';
COMMENT ON COLUMN rights.tables.key IS 'The column that names a row, if there is one.';
COMMENT ON COLUMN rights.tables.pool IS 'The column with a row''s pool.';
COMMENT ON COLUMN rights.tables.owner IS 'The column with the owning user.';
COMMENT ON COLUMN rights.tables.owner_group IS 'The column with the owning group.';
COMMENT ON COLUMN rights.tables.tags IS 'The column with the array of tags.';
COMMENT ON COLUMN rights.tables.parent IS 'The column with the key of the parent row.';
COMMENT ON COLUMN rights.tables.parent_table IS 'The table of the parent rows.';
COMMENT ON COLUMN rights.tables.type IS 'The column with a row''s objecttype.';
COMMENT ON COLUMN rights.tables.object_acl IS 'Whether rows may have their own ACL.';
COMMENT ON COLUMN rights.tables.visibility IS 'The column that says private, domain or public.';
COMMENT ON COLUMN rights.tables.public_columns IS 'The columns of the public view.';
COMMENT ON COLUMN rights.tables.refers IS 'The foreign keys that can give viewer on what they point to.';
COMMENT ON COLUMN rights.tables.enforce IS 'Whether row-level security and the write checks are on.';
COMMENT ON COLUMN rights.tables.force IS 'Whether they bind the table''s owner too.';
COMMENT ON COLUMN rights.tables.to_read IS 'The right on the parent that reading a child row takes.';
COMMENT ON COLUMN rights.tables.to_insert IS 'The right on the parent that inserting a child row takes.';
COMMENT ON COLUMN rights.tables.to_update IS 'The right on the parent that updating a child row takes.';
COMMENT ON COLUMN rights.tables.to_delete IS 'The right on the parent that deleting a child row takes.';
COMMENT ON COLUMN rights.tables.author IS 'The column with the user who wrote a child row.';
COMMENT ON COLUMN rights.tables.also_read IS 'The foreign keys whose rows the reader of a child row must read too.';
COMMENT ON COLUMN rights.tables.owner_rights IS 'What a row''s owners hold, unless it is the default.';
COMMENT ON COLUMN rights.tables.user_columns IS 'The columns that name users, each with the rights that it gives them.';
COMMENT ON COLUMN rights.tables.tag_columns IS 'The columns whose values give a row tags.';
COMMENT ON COLUMN rights.tables.tag_names IS 'The tag of each of those, which stays through a rename.';
COMMENT ON COLUMN rights.tables.prefixes IS 'By column, the text that goes before its values to make the keys.';
COMMENT ON COLUMN rights.tables.search_indexes IS 'Whether conditions that are not leakproof may use its indexes.';

CREATE VIEW rights.requirements WITH (security_barrier) AS
SELECT d.body ->> 'table' AS table_name, t.relation, d.body ->> 'right' AS right_name,
       d.body ->> 'needs' AS needs, (d.body -> 'tagfilter')::jsonb AS tagfilter
FROM rights._definition d LEFT JOIN rights.tables t ON t.name = d.body ->> 'table'
WHERE d.kind = 'requirement' AND rights._administers('system');
COMMENT ON VIEW rights.requirements IS 'The rights that count only together with another.';
COMMENT ON COLUMN rights.requirements.table_name IS 'The table''s name in references.';
COMMENT ON COLUMN rights.requirements.relation IS 'The table, or NULL while it is not protected.';
COMMENT ON COLUMN rights.requirements.right_name IS 'The right that is bound, with all that imply it.';
COMMENT ON COLUMN rights.requirements.needs IS 'What a user must hold too, on the row or as a system right.';
COMMENT ON COLUMN rights.requirements.tagfilter IS 'The rows that it covers, unless it covers all.';

CREATE VIEW rights.presets WITH (security_barrier) AS
SELECT name, (body -> 'rights')::jsonb AS rights, (body -> 'tagfilter')::jsonb AS tagfilter
FROM rights._definition WHERE kind = 'preset' AND rights._administers('system');
COMMENT ON VIEW rights.presets IS 'Named rights with a tag filter, for use in entries.';
COMMENT ON COLUMN rights.presets.name IS 'The name that entries use.';
COMMENT ON COLUMN rights.presets.rights IS 'The rights, with their parameters.';
COMMENT ON COLUMN rights.presets.tagfilter IS 'The tags that a row must have or lack.';

CREATE VIEW rights.entries WITH (security_barrier) AS
SELECT e.id, e.target, e.who, coalesce(e.rights, p.body -> 'rights')::jsonb AS rights, e.sticky, e.active,
       e.valid_from, e.valid_to, coalesce(e.tagfilter, p.body -> 'tagfilter')::jsonb AS tagfilter, e.preset, e.grantor,
       coalesce(s.relation::text, e.source COLLATE "default") AS source
FROM rights._entry e LEFT JOIN rights._definition p ON p.kind = 'preset' AND p.name = e.preset
LEFT JOIN rights._source s ON s.name = e.source
WHERE rights._sees_entries(e.target);
COMMENT ON VIEW rights.entries IS 'The entries of all ACLs.';
COMMENT ON COLUMN rights.entries.id IS 'What rights.grant returned.';
COMMENT ON COLUMN rights.entries.target IS 'Whose ACL it is in.';
COMMENT ON COLUMN rights.entries.who IS 'The principal that it is for.';
COMMENT ON COLUMN rights.entries.rights IS 'The rights, with their parameters.';
COMMENT ON COLUMN rights.entries.sticky IS 'Whether it passes private nodes.';
COMMENT ON COLUMN rights.entries.active IS 'Whether it counts at all.';
COMMENT ON COLUMN rights.entries.valid_from IS 'Its first instant.';
COMMENT ON COLUMN rights.entries.valid_to IS 'Its last instant.';
COMMENT ON COLUMN rights.entries.tagfilter IS 'The tags that a row must have or lack.';
COMMENT ON COLUMN rights.entries.preset IS 'The preset that its rights and tag filter come from.';
COMMENT ON COLUMN rights.entries.grantor IS 'The user who made it: NULL for a superuser, anonymous once that user is dropped.';
COMMENT ON COLUMN rights.entries.source IS 'The followed table whose row it belongs to, if any.';

CREATE VIEW rights.history WITH (security_barrier) AS
SELECT id, at, username, role, action, target, before::jsonb, after::jsonb
FROM rights._history h
WHERE rights._administers(target)
  AND (rights._administers(NULL)
       OR split_part(target, ':', 1) IN ('system', 'user', 'group', 'pool', 'collection', 'tag', 'objecttype')
          AND id > coalesce((SELECT max(id) FROM rights._history WHERE target = h.target AND action = 'drop'), 0));
COMMENT ON VIEW rights.history IS 'Each change of rights. Only administrators see those of rows, and those from before a key was reused.';
COMMENT ON COLUMN rights.history.id IS 'Grows with each change.';
COMMENT ON COLUMN rights.history.at IS 'When its statement began.';
COMMENT ON COLUMN rights.history.username IS 'The asking user, if any.';
COMMENT ON COLUMN rights.history.role IS 'The database role.';
COMMENT ON COLUMN rights.history.action IS 'create, change or drop; grant, alter or revoke; link or unlink; rename or reassign; define; protect or unprotect.';
COMMENT ON COLUMN rights.history.target IS 'What was changed.';
COMMENT ON COLUMN rights.history.before IS 'The values before.';
COMMENT ON COLUMN rights.history.after IS 'The values after.';
