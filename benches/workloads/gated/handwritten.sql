-- A second opinion on the answers for gated.sql. The user is `SET gated.user_id = 2`.
\set ON_ERROR_STOP on
CREATE VIEW gated.by_hash AS SELECT * FROM public.objects
WHERE type_id IN (
    SELECT t.id FROM gated.users u JOIN gated.groups g ON g.id = u.group_id, gated.types t
    WHERE u.id = current_setting('gated.user_id')::bigint AND g.may_view
      AND (NOT t.activated OR EXISTS (SELECT FROM gated.readers WHERE type_id = t.id AND group_id = g.id)));
