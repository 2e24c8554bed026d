-- Opens the demo archive (../archive) to PostgREST. Run it in psql as a superuser, after archive.sql.

-- PostgREST logs in as authenticator. For each request it switches to the token's role, or to anon
-- if there is no token, and puts the token's claims in the setting request.jwt.claims.
CREATE ROLE anon;
CREATE ROLE authenticated;
CREATE ROLE authenticator LOGIN NOINHERIT IN ROLE anon, authenticated;
GRANT SELECT ON photos TO anon;
GRANT SELECT, INSERT, UPDATE, DELETE ON photos TO authenticated;

-- Only a gateway's claims count.
GRANT EXECUTE ON FUNCTION rights.act_as TO anon, authenticated;

-- The claims that name the user and the groups. A dot descends into an object.
ALTER DATABASE :"DBNAME" SET pg_rights.jwt_user_claim = 'sub';
ALTER DATABASE :"DBNAME" SET pg_rights.jwt_groups_claim = 'app_metadata.groups';

-- Whoever holds a token is a user, without rights.create.
ALTER DATABASE :"DBNAME" SET pg_rights.allow_unknown_users = on;
