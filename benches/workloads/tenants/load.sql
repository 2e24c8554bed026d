-- Puts pg_rights in place of the policies of handwritten.sql. Run as a superuser.
\set ON_ERROR_STOP on
DROP POLICY reads ON public.projects;
DROP POLICY reads ON public.tasks;
DROP POLICY updates ON public.tasks;
DROP POLICY inserts ON public.tasks;
DROP POLICY reads ON public.comments;

CREATE EXTENSION pg_rights;
SELECT rights.protect('public.projects', pool => 'id');
SELECT rights.protect('public.tasks', pool => 'project_id');
SELECT rights.protect_child('public.comments');

SELECT count(*) FROM tenants.users, rights.create('user:' || id);
SELECT count(*) FROM tenants.tenants, generate_series(0, 1) i, rights.create('group:' || id * 2 + i);
SELECT count(*) FROM tenants.users, rights.link('group:' || team_id, 'user:' || id);
SELECT count(*) FROM tenants.tenants, rights.create('pool:tenant-' || id);
SELECT count(*) FROM public.projects, rights.create('pool:' || id, parent => 'pool:tenant-' || tenant_id);
SELECT count(*) FROM tenants.team_projects, rights.grant('read', 'pool:' || project_id, 'group:' || team_id);
SELECT count(*) FROM tenants.user_projects,
    rights.grant('write,create', 'pool:' || project_id, 'user:' || user_id);
SELECT count(*) FROM (SELECT * FROM tenants.users WHERE is_admin) admins,
    rights.grant('write,create', 'pool:tenant-' || tenant_id, 'user:' || id);

CREATE OR REPLACE PROCEDURE tenants.change() LANGUAGE plpgsql AS $$
DECLARE
    c record := tenants.next_change();
    person text := 'user:' || c.newcomer;
    pool text := 'pool:' || c.newcomer;
    team text := 'group:' || c.tenant * 2;
BEGIN
    CASE c.step
    WHEN 0 THEN PERFORM rights.create(person);
    WHEN 1 THEN PERFORM rights.link(team, person);
    WHEN 2 THEN
        PERFORM rights.create(pool, parent => 'pool:tenant-' || c.tenant);
        INSERT INTO public.projects VALUES (c.newcomer, c.tenant, 'New');
    WHEN 3 THEN PERFORM rights.grant('write,create', pool, person);
    WHEN 4 THEN PERFORM rights.grant('read', pool, team);
    WHEN 5 THEN PERFORM rights.unlink(team, person);
    WHEN 6 THEN PERFORM rights.drop(person);
    ELSE
        DELETE FROM public.projects WHERE id = c.newcomer;
        PERFORM rights.drop(pool);
    END CASE;
END $$;
VACUUM ANALYZE;
