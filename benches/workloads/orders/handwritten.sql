-- What one would write for orders.sql without pg_rights: a policy on the orders, and on the lines one
-- that says EXISTS. They are on copies of the two tables. The user is `SET orders.user_id = 2`.
\set ON_ERROR_STOP on
CREATE FUNCTION orders.me() RETURNS bigint LANGUAGE sql STABLE PARALLEL SAFE
RETURN current_setting('orders.user_id')::bigint;

CREATE FUNCTION orders.my_shops() RETURNS bigint[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(SELECT shop_id FROM orders.users u JOIN orders.readers USING (group_id)
                 WHERE u.id = orders.me());
END $$;

CREATE TABLE orders.orders (LIKE public.orders INCLUDING ALL);
CREATE TABLE orders.lines (LIKE public.lines INCLUDING ALL);
INSERT INTO orders.orders TABLE public.orders;
INSERT INTO orders.lines TABLE public.lines;
ALTER TABLE orders.lines ADD FOREIGN KEY (order_id) REFERENCES orders.orders;
REINDEX TABLE orders.orders;
REINDEX TABLE orders.lines;
VACUUM ANALYZE orders.orders, orders.lines;

ALTER TABLE orders.orders ENABLE ROW LEVEL SECURITY;
CREATE POLICY mine ON orders.orders
USING (shop_id IN (SELECT unnest(orders.my_shops())) OR owner_id = (SELECT orders.me()));
ALTER TABLE orders.lines ENABLE ROW LEVEL SECURITY;
CREATE POLICY of_mine ON orders.lines USING (EXISTS (SELECT FROM orders.orders o WHERE o.id = order_id));
CREATE VIEW orders.by_exists WITH (security_invoker) AS TABLE orders.lines;

-- Two other forms that the policy on the lines could take. PostgreSQL never turns the subquery of a
-- policy into a join, and IS TRUE keeps it from doing so here.
CREATE VIEW orders.by_hash AS SELECT * FROM public.lines
WHERE (order_id IN (
    SELECT id FROM public.orders
    WHERE shop_id IN (SELECT unnest(orders.my_shops())) OR owner_id = (SELECT orders.me()))) IS TRUE;

CREATE VIEW orders.by_index AS SELECT * FROM public.lines
WHERE order_id = ANY (ARRAY(
    SELECT id FROM public.orders
    WHERE shop_id = ANY ((SELECT orders.my_shops())::bigint[]) OR owner_id = (SELECT orders.me())));
