-- Protects the table "searched". Of its 200 pools, the user "most" reads 180 and the user "little" one.
ALTER TABLE searched ADD PRIMARY KEY (id);
CREATE INDEX ON searched (pool);
CREATE EXTENSION pg_rights;
SELECT rights.protect('searched', pool => 'pool', search_indexes => true);
SELECT rights.create('user:most'), rights.create('user:little');
SELECT count(*) FROM generate_series(0, 199) pool, rights.create('pool:' || pool);
SELECT count(*) FROM generate_series(20, 199) pool, rights.grant('read', 'pool:' || pool, 'user:most');
SELECT rights.grant('read', 'pool:77', 'user:little');
VACUUM ANALYZE;
