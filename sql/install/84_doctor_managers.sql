
-- The checks of rights.doctor for pools, collections and levels rows that nobody manages. Only an
-- administrator gets their findings.
--
-- Administrators keep many such targets on purpose. So there must be a sign that users were meant to
-- manage it: in the entries, or in the history.

CREATE FUNCTION rights._unmanaged(kind text)
RETURNS TABLE (target text, has_empty_groups boolean, manager_above text)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'unmanaged_wrapper';
COMMENT ON FUNCTION rights._unmanaged IS
    'Internal: the pools, the collections or the rows of a table that no user manages, for an administrator.';

-- rights.rename records a create of the new key, a drop of the old one, and then a rename.
CREATE FUNCTION rights._history_of(node text) RETURNS TABLE (username text, action text, before jsonb)
LANGUAGE sql STABLE ROWS 10 SET search_path = pg_catalog, pg_temp AS $$
    -- Each key that the node has had, between two ids of the history. A plain join to that view, which is a
    -- security barrier, would read all of it. So each subquery has a LIMIT or an OFFSET.
    WITH RECURSIVE keys (reference, since, until) AS (
        SELECT node COLLATE "C", coalesce(max(id), 0), NULL::bigint
        FROM rights.history WHERE target = node COLLATE "C" AND action = 'drop'
        UNION ALL
        SELECT former, coalesce(drops[2], 0), drops[1]
        FROM keys, LATERAL (
            SELECT id, (before ->> 'reference') COLLATE "C" AS former FROM rights.history
            WHERE target = reference AND action = 'rename' AND id > since AND (id < until) IS NOT FALSE
            LIMIT 1) renamed, LATERAL (
            SELECT ARRAY(SELECT id FROM rights.history WHERE target = former AND action = 'drop' AND id < renamed.id
                         ORDER BY id DESC LIMIT 2)) latest (drops)
        WHERE drops[1] IS NOT NULL)
    SELECT past.* FROM keys, LATERAL (
        SELECT username, action, before FROM rights.history
        WHERE target = reference AND id > since AND (id < until) IS NOT FALSE OFFSET 0) past
$$;
COMMENT ON FUNCTION rights._history_of IS
    'Internal: the history of a node, also under its former keys, without that of other holders of those keys.';

CREATE FUNCTION rights._doctor_managers() RETURNS SETOF rights._finding
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH levels AS MATERIALIZED (
        SELECT name, relation, parent_table, object_acl FROM rights.tables WHERE model = 'levels'),
    -- The tables in which some row has an owner, or once had. References sort as in the indexes.
    owned AS MATERIALIZED (
        SELECT relation
        FROM levels, LATERAL (SELECT name || ':' COLLATE "C", name || ';' COLLATE "C") span (first, last)
        WHERE EXISTS (SELECT FROM rights.entries WHERE target > first AND target < last AND rights ? 'owner')
           OR EXISTS (SELECT FROM rights.history
                      WHERE (target > first AND target < last OR target = 'objecttype:' || name COLLATE "C")
                        AND action IN ('revoke', 'alter') AND before -> 'rights' ? 'owner')),
    searched AS MATERIALIZED (
        SELECT name FROM levels WHERE object_acl AND (relation IN (TABLE owned) OR parent_table IN (TABLE owned))),
    found AS (
        SELECT 'owner' AS right_name, u.* FROM searched, rights._unmanaged(name) u
        UNION ALL
        SELECT 'bag_acl', u.*
        FROM unnest('{pool,collection}'::text[]) kind, rights._unmanaged(kind) u, LATERAL (
            -- "by_no_user": it was made, and ever changed, with no user named, as in a superuser's set-up.
            SELECT bool_or(action IN ('revoke', 'alter') AND before -> 'rights' ? 'bag_acl') AS had_manager,
                   bool_or(action = 'create') AND bool_and(username IS NULL) AS by_no_user
            FROM rights._history_of(u.target)) past
        WHERE had_manager
           OR has_empty_groups AND EXISTS (
                SELECT FROM rights.entries e WHERE e.target = u.target COLLATE "C" AND rights ? 'bag_acl')
           OR manager_above IS NOT NULL AND (by_no_user IS NOT TRUE OR EXISTS (
                -- Its manager may have come from above.
                SELECT FROM rights.history
                WHERE (target > 'pool:' AND target < 'pool;' OR target > 'collection:' AND target < 'collection;')
                  AND action IN ('revoke', 'alter') AND before @> '{"sticky": true, "rights": {"bag_acl": {}}}')))
    SELECT CASE WHEN has_empty_groups THEN 'info' ELSE 'warning' END, 'no_manager', target,
           CASE WHEN has_empty_groups THEN format('Only groups without stored members hold "%s" on it.', right_name)
                ELSE format('Nobody holds "%s" on it, so only an administrator can manage it.', right_name) END
           || CASE WHEN manager_above IS NULL THEN ' Put a user''s name into the fix.'
                   ELSE format(' The fix gives it to %s, who manages its parent.', manager_above) END,
           format('SELECT rights.grant(%L, %L, %L);', right_name, target, coalesce(manager_above, 'user:<name>'))
    FROM found
$$;
COMMENT ON FUNCTION rights._doctor_managers IS 'Internal: pools, collections and levels rows that nobody manages.';
