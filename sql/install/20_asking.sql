
-- The functions that answer questions about rights.
--
-- None is SECURITY DEFINER: the library reads its tables without privileges, and judges the caller
-- by its role and by the user that it names. No check is STRICT, since a check must never return
-- NULL.

CREATE FUNCTION rights._simplify(internal) RETURNS internal
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'simplify_wrapper';
COMMENT ON FUNCTION rights._simplify IS 'Internal: has the planner check bound columns instead of a whole row.';

CREATE FUNCTION rights._estimate(internal) RETURNS internal
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'estimate_wrapper';
COMMENT ON FUNCTION rights._estimate IS 'Internal: tells the planner how many rows a check passes.';

CREATE FUNCTION rights._index_keys(internal, integer) RETURNS internal
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'candidates_wrapper';
COMMENT ON FUNCTION rights._index_keys IS 'Internal: the values that a scan looks up in the index of one bound column.';

CREATE FUNCTION rights._check(tbl regclass, right_name text, named boolean, username text, VARIADIC columns "any")
RETURNS boolean LANGUAGE c STABLE PARALLEL SAFE COST 2 SUPPORT rights._estimate
AS 'MODULE_PATHNAME', 'check_columns_of_row_wrapper';
COMMENT ON FUNCTION rights._check IS 'Internal: has_right, on the bound columns of a row.';

CREATE FUNCTION rights._admits(tbl regclass, updating boolean, VARIADIC columns "any") RETURNS boolean
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'admits_columns_wrapper';
COMMENT ON FUNCTION rights._admits IS 'Internal: the write check, on the bound columns of a row.';

CREATE FUNCTION rights._check_conflict(tbl regclass, VARIADIC columns "any") RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'check_conflict_wrapper';
COMMENT ON FUNCTION rights._check_conflict IS
    'Internal: fails if the rights on the row that an upsert meets have shrunk since the statement began.';

CREATE FUNCTION rights._admits_proposed(planned internal, "row" anyelement, leaf oid, VARIADIC arbiters "any")
RETURNS boolean LANGUAGE c AS 'MODULE_PATHNAME', 'admits_proposed_wrapper';
COMMENT ON FUNCTION rights._admits_proposed IS
    'Internal: the write check on the row that an upsert proposes. A refusal counts only if the row is inserted.';

CREATE FUNCTION rights._upsert_step(planned internal, step integer, tbl regclass) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'upsert_step_wrapper';
COMMENT ON FUNCTION rights._upsert_step IS
    'Internal: notes what becomes of the row that an upsert proposes, and fails if a refused one was inserted.';

CREATE FUNCTION rights._admits_row(updating boolean, "row" anyelement) RETURNS boolean
LANGUAGE c STABLE SUPPORT rights._simplify AS 'MODULE_PATHNAME', 'admits_row_wrapper';
COMMENT ON FUNCTION rights._admits_row IS 'Internal: the write check in the policies. Raises an error that names what is lacking.';

CREATE FUNCTION has_right(right_name text, "row" anyelement) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 50 SUPPORT rights._simplify AS 'MODULE_PATHNAME', 'has_right_wrapper';
COMMENT ON FUNCTION has_right(text, anyelement) IS 'Whether the asking user holds a right on a row of a protected table.';

CREATE FUNCTION has_right(username text, right_name text, "row" anyelement) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 50 SUPPORT rights._simplify AS 'MODULE_PATHNAME', 'has_right_wrapper';
COMMENT ON FUNCTION has_right(text, text, anyelement) IS 'Whether a user holds a right on a row of a protected table.';

CREATE FUNCTION has_right(right_name text, target text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 SUPPORT rights._simplify AS 'MODULE_PATHNAME', 'has_right_wrapper';
COMMENT ON FUNCTION has_right(text, text) IS 'Whether the asking user holds a right on a reference, such as pool:press or photos:12.';

CREATE FUNCTION has_right(username text, right_name text, target text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 SUPPORT rights._simplify AS 'MODULE_PATHNAME', 'has_right_wrapper';
COMMENT ON FUNCTION has_right(text, text, text) IS 'Whether a user holds a right on a reference, such as pool:press or photos:12.';

CREATE FUNCTION rights.allows(spec jsonb, "row" anyelement) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 AS 'MODULE_PATHNAME', 'allows_wrapper';
COMMENT ON FUNCTION rights.allows(jsonb, anyelement) IS 'Whether the asking user''s rights on a row cover a specification with parameters.';

CREATE FUNCTION rights.allows(spec jsonb, target text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 SUPPORT rights._simplify AS 'MODULE_PATHNAME', 'allows_wrapper';
COMMENT ON FUNCTION rights.allows(jsonb, text) IS 'Whether the asking user''s rights on a reference cover a specification with parameters.';

CREATE FUNCTION rights.allows(username text, spec jsonb, "row" anyelement) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 AS 'MODULE_PATHNAME', 'allows_wrapper';
COMMENT ON FUNCTION rights.allows(text, jsonb, anyelement) IS 'Whether a user''s rights on a row cover a specification with parameters.';

CREATE FUNCTION rights.allows(username text, spec jsonb, target text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE COST 200 SUPPORT rights._simplify AS 'MODULE_PATHNAME', 'allows_wrapper';
COMMENT ON FUNCTION rights.allows(text, jsonb, text) IS 'Whether a user''s rights on a reference cover a specification with parameters.';

CREATE FUNCTION rights.effective("row" anyelement) RETURNS jsonb
LANGUAGE c STABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'effective_wrapper';
COMMENT ON FUNCTION rights.effective(anyelement) IS 'Every right that the asking user holds on a row, as one specification.';

CREATE FUNCTION rights.effective(target text) RETURNS jsonb
LANGUAGE c STABLE PARALLEL SAFE COST 1000 SUPPORT rights._simplify AS 'MODULE_PATHNAME', 'effective_wrapper';
COMMENT ON FUNCTION rights.effective(text) IS 'Every right that the asking user holds on a reference, as one specification.';

CREATE FUNCTION rights.effective(username text, "row" anyelement) RETURNS jsonb
LANGUAGE c STABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'effective_wrapper';
COMMENT ON FUNCTION rights.effective(text, anyelement) IS 'Every right that a user holds on a row, as one specification.';

CREATE FUNCTION rights.effective(username text, target text) RETURNS jsonb
LANGUAGE c STABLE PARALLEL SAFE COST 1000 SUPPORT rights._simplify AS 'MODULE_PATHNAME', 'effective_wrapper';
COMMENT ON FUNCTION rights.effective(text, text) IS 'Every right that a user holds on a reference, as one specification.';

CREATE FUNCTION rights.explain(right_name text, target text)
RETURNS TABLE (granted boolean, source text, who text, entry_id bigint, reason text)
LANGUAGE c STABLE ROWS 5 AS 'MODULE_PATHNAME', 'explain_own_wrapper';
COMMENT ON FUNCTION rights.explain(text, text) IS 'Each way in which the asking user holds a right, and each near miss.';

CREATE FUNCTION rights.explain(username text, right_name text, target text)
RETURNS TABLE (granted boolean, source text, who text, entry_id bigint, reason text)
LANGUAGE c STABLE ROWS 5 AS 'MODULE_PATHNAME', 'explain_for_wrapper';
COMMENT ON FUNCTION rights.explain(text, text, text) IS 'Each way in which a user holds a right, and each near miss.';

CREATE FUNCTION rights.explain(right_name text, "row" anyelement)
RETURNS TABLE (granted boolean, source text, who text, entry_id bigint, reason text)
LANGUAGE c STABLE ROWS 5 AS 'MODULE_PATHNAME', 'explain_on_row_wrapper';
COMMENT ON FUNCTION rights.explain(text, anyelement) IS 'Each way in which the asking user holds a right on a row, and each near miss.';

CREATE FUNCTION rights.explain(username text, right_name text, "row" anyelement)
RETURNS TABLE (granted boolean, source text, who text, entry_id bigint, reason text)
LANGUAGE c STABLE ROWS 5 AS 'MODULE_PATHNAME', 'explain_on_row_wrapper';
COMMENT ON FUNCTION rights.explain(text, text, anyelement) IS 'Each way in which a user holds a right on a row, and each near miss.';

CREATE FUNCTION rights.who_can(right_name text, "row" anyelement) RETURNS SETOF text
LANGUAGE c STABLE ROWS 100 AS 'MODULE_PATHNAME', 'who_can_on_row_wrapper';
COMMENT ON FUNCTION rights.who_can(text, anyelement) IS 'The names of the users who hold a right on a row.';

CREATE FUNCTION rights.who_can(right_name text, target text) RETURNS SETOF text
LANGUAGE c STABLE ROWS 100 AS 'MODULE_PATHNAME', 'who_can_wrapper';
COMMENT ON FUNCTION rights.who_can(text, text) IS 'The names of the users who hold a right on a target.';

CREATE FUNCTION rights.access(target text)
RETURNS TABLE (kind text, right_name text, who text, grantor text, cause text)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'access_wrapper';
COMMENT ON FUNCTION rights.access IS 'The valid entries on a target (primary), and those that reach it (secondary) with the parent that they came through.';

CREATE FUNCTION rights.tree(target text) RETURNS SETOF text
LANGUAGE c STABLE ROWS 100 AS 'MODULE_PATHNAME', 'tree_wrapper';
COMMENT ON FUNCTION rights.tree IS 'The hierarchy below a target, with its entries, drawn line by line.';

CREATE FUNCTION rights.visible(kind text, right_name text DEFAULT NULL)
RETURNS TABLE (reference text, label text, parent text, path text[])
LANGUAGE c STABLE ROWS 100 AS 'MODULE_PATHNAME', 'visible_wrapper';
COMMENT ON FUNCTION rights.visible IS
    'The pools, collections, users or groups on which the asking user holds a right: by default bag_read, or read on users.';

CREATE FUNCTION rights.my_groups() RETURNS SETOF text
LANGUAGE c STABLE PARALLEL SAFE ROWS 10 AS 'MODULE_PATHNAME', 'my_groups_wrapper';
COMMENT ON FUNCTION rights.my_groups IS 'The references of the groups that the asking user is in, directly or not.';

CREATE FUNCTION rights.get_acl(target text) RETURNS jsonb
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'get_acl_wrapper';
COMMENT ON FUNCTION rights.get_acl IS 'The whole ACL of a target, as rights.set_acl takes it.';

CREATE FUNCTION rights.settings(target text) RETURNS jsonb
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'settings_wrapper';
COMMENT ON FUNCTION rights.settings IS 'The settings of a target, with their defaults.';

CREATE FUNCTION rights.catalog(realm text DEFAULT NULL) RETURNS jsonb
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'catalog_wrapper';
COMMENT ON FUNCTION rights.catalog IS 'The descriptions of the rights of one realm, or of all by realm.';

CREATE FUNCTION rights.act_as(username text, groups text[] DEFAULT NULL) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'act_as_wrapper';
COMMENT ON FUNCTION rights.act_as IS 'Names the asking user, and any further groups, until the transaction ends. A role that may execute this is a gateway.';

CREATE FUNCTION rights.whoami() RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'whoami_wrapper';
COMMENT ON FUNCTION rights.whoami IS 'The name of the asking user, or NULL.';

CREATE FUNCTION rights.cache_bytes() RETURNS bigint
LANGUAGE c AS 'MODULE_PATHNAME', 'cache_bytes_wrapper';
COMMENT ON FUNCTION rights.cache_bytes IS 'The memory that pg_rights holds in this connection.';
