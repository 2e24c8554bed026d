-- Orders and their lines, for child tables, with no pg_rights in it.
-- Run: psql -v rows=1000000 -v seed=0.1 -f orders.sql
-- Per million lines: 100,000 orders, 1,000 shops, 100 groups, 10,000 users.
-- Users 1, 2 and 3 are fixed: 1 reads most orders, 2 those of one shop, 3 none.
-- Order 1 is in that shop.
\set ON_ERROR_STOP on
SELECT :rows / 10 AS orders, :rows / 1000 AS shops, :rows / 100 AS users, setseed(:seed) AS seeded \gset

CREATE SCHEMA orders;
CREATE FUNCTION orders.pick(low bigint, high bigint) RETURNS bigint
LANGUAGE sql VOLATILE RETURN low + floor(random() * (high - low + 1))::bigint;

CREATE TABLE orders.users AS
SELECT i::bigint AS id, CASE WHEN i <= 3 THEN i ELSE orders.pick(4, 100) END AS group_id
FROM generate_series(1, :users) i;
CREATE TABLE orders.shops AS SELECT i::bigint AS id FROM generate_series(1, :shops) i;

-- The groups that read the orders of each shop.
CREATE TABLE orders.readers AS
SELECT g::bigint AS group_id, s.id AS shop_id FROM generate_series(1, 100) g, orders.shops s
WHERE CASE g WHEN 1 THEN s.id % 10 <> 0 WHEN 2 THEN s.id = 1 WHEN 3 THEN false ELSE random() < 0.05 END;

CREATE TABLE public.orders AS
SELECT i::bigint AS id, CASE i WHEN 1 THEN 1 ELSE orders.pick(1, :shops) END AS shop_id,
       orders.pick(4, :users) AS owner_id,
       timestamptz '2020-01-01 00:00+00' + random() * interval '2000 days' AS placed_at
FROM generate_series(1, :orders) i;
-- The lines of an order lie all over the table, as comments do.
CREATE TABLE public.lines AS
SELECT i::bigint AS id, orders.pick(1, :orders) AS order_id,
       timestamptz '2020-01-01 00:00+00' + random() * interval '2000 days' AS created_at,
       md5(i::text) AS title
FROM generate_series(1, :rows) i;

ALTER TABLE public.orders ADD PRIMARY KEY (id);
CREATE INDEX ON public.orders (shop_id);
CREATE INDEX ON public.orders (owner_id);
CREATE INDEX ON public.orders (placed_at);
ALTER TABLE public.lines ADD PRIMARY KEY (id), ADD FOREIGN KEY (order_id) REFERENCES public.orders;
CREATE INDEX ON public.lines (order_id);
CREATE INDEX ON public.lines (created_at);
ALTER TABLE orders.users ADD PRIMARY KEY (id);
ALTER TABLE orders.readers ADD PRIMARY KEY (group_id, shop_id);
VACUUM ANALYZE;
