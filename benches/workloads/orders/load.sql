-- Loads orders.sql's tables into pg_rights through its public interface. Run as a superuser.
\set ON_ERROR_STOP on
CREATE EXTENSION pg_rights;
SELECT rights.protect('public.orders', pool => 'shop_id', owner => 'owner_id');
SELECT rights.protect_child('public.lines');

SELECT count(*) FROM orders.users, rights.create('user:' || id);
SELECT count(*) FROM generate_series(1, 100) id, rights.create('group:' || id);
SELECT count(*) FROM orders.users, rights.link('group:' || group_id, 'user:' || id);
SELECT count(*) FROM orders.shops, rights.create('pool:' || id);
SELECT count(*) FROM orders.readers, rights.grant('read', 'pool:' || shop_id, 'group:' || group_id);
VACUUM ANALYZE;
