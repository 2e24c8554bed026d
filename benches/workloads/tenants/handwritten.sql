-- What a team would write for tenants.sql without pg_rights: policies over one table of memberships.
-- The application is taken to keep that table flat, with a row for each project that a user gets through
-- a team or as an administrator. The user is `SET tenants.user_id = 2`.
\set ON_ERROR_STOP on
CREATE TABLE tenants.memberships AS
SELECT user_id, project_id, bool_or(writes) AS writes
FROM (SELECT user_id, project_id, true AS writes FROM tenants.user_projects
      UNION ALL
      SELECT u.id, project_id, false FROM tenants.users u JOIN tenants.team_projects USING (team_id)
      UNION ALL
      SELECT u.id, p.id, true FROM tenants.users u JOIN public.projects p USING (tenant_id) WHERE is_admin) m
GROUP BY 1, 2 ORDER BY 1, 2;
ALTER TABLE tenants.memberships ADD PRIMARY KEY (user_id, project_id) INCLUDE (writes);
CREATE INDEX ON tenants.memberships (project_id);
ALTER TABLE tenants.users ADD PRIMARY KEY (id);
VACUUM ANALYZE tenants.memberships;

CREATE FUNCTION tenants.me() RETURNS bigint LANGUAGE sql STABLE PARALLEL SAFE
RETURN current_setting('tenants.user_id')::bigint;

ALTER TABLE public.projects ENABLE ROW LEVEL SECURITY;
CREATE POLICY reads ON public.projects FOR SELECT
USING (id = ANY (ARRAY(SELECT project_id FROM tenants.memberships WHERE user_id = tenants.me())));

ALTER TABLE public.tasks ENABLE ROW LEVEL SECURITY;
CREATE POLICY reads ON public.tasks FOR SELECT
USING (project_id = ANY (ARRAY(SELECT project_id FROM tenants.memberships WHERE user_id = tenants.me())));
CREATE POLICY updates ON public.tasks FOR UPDATE
USING (project_id = ANY (ARRAY(
    SELECT project_id FROM tenants.memberships WHERE user_id = tenants.me() AND writes)));
CREATE POLICY inserts ON public.tasks FOR INSERT
WITH CHECK (project_id = ANY (ARRAY(
    SELECT project_id FROM tenants.memberships WHERE user_id = tenants.me() AND writes)));

ALTER TABLE public.comments ENABLE ROW LEVEL SECURITY;
CREATE POLICY reads ON public.comments FOR SELECT
USING (EXISTS (SELECT FROM public.tasks t WHERE t.id = task_id));

CREATE VIEW tenants.by_hash AS SELECT * FROM public.tasks
WHERE project_id IN (SELECT project_id FROM tenants.memberships WHERE user_id = tenants.me());

-- The next change of rights is one of eight steps, in which a newcomer and a new project come and go.
CREATE FUNCTION tenants.next_change(OUT step int, OUT tenant bigint, OUT newcomer bigint)
LANGUAGE sql BEGIN ATOMIC
    SELECT n % 8, (SELECT min(id) FROM tenants.tenants WHERE changes) + n / 8 % 50, 1000000000 + n / 8
    FROM nextval('tenants.change_number') n;
END;

CREATE PROCEDURE tenants.change() LANGUAGE plpgsql AS $$
DECLARE
    c record := tenants.next_change();
BEGIN
    CASE c.step
    WHEN 0 THEN INSERT INTO tenants.users VALUES (c.newcomer, c.tenant, NULL, false);
    WHEN 1 THEN INSERT INTO tenants.memberships VALUES (c.newcomer, c.tenant * 10, false);
    WHEN 2 THEN INSERT INTO public.projects VALUES (c.newcomer, c.tenant, 'New');
    WHEN 3 THEN INSERT INTO tenants.memberships VALUES (c.newcomer, c.newcomer, true);
    WHEN 4 THEN INSERT INTO tenants.memberships VALUES (c.tenant * 20 + 1, c.newcomer, false);
    WHEN 5 THEN DELETE FROM tenants.memberships WHERE (user_id, project_id) = (c.newcomer, c.tenant * 10);
    WHEN 6 THEN
        DELETE FROM tenants.memberships WHERE user_id = c.newcomer;
        DELETE FROM tenants.users WHERE id = c.newcomer;
    ELSE
        DELETE FROM tenants.memberships WHERE project_id = c.newcomer;
        DELETE FROM public.projects WHERE id = c.newcomer;
    END CASE;
END $$;
