-- Articles to search by words, trigrams and jsonb. Run: psql -v rows=1000000 -v seed=0.1 -f articles.sql
-- There is one article for five rows. Its words come from 20,000, of which the first are the most common.
\set ON_ERROR_STOP on
SELECT setseed(:seed);
CREATE FUNCTION word(number int) RETURNS text
LANGUAGE sql IMMUTABLE RETURN translate(left(md5(number::text), 7), '0123456789', 'gklmnprtuw');
CREATE FUNCTION any_word() RETURNS text
LANGUAGE sql VOLATILE RETURN word(floor(20000 * random() ^ 2)::int);

CREATE TABLE searched AS
SELECT id, floor(200 * random())::int AS pool,
       concat_ws(' ', any_word(), any_word(), any_word()) AS title,
       (SELECT string_agg(any_word(), ' ') FROM generate_series(1, 12) WHERE id > 0) AS body,
       jsonb_build_object('topic', any_word(), 'year', 2000 + id % 25) AS data
FROM generate_series(1, :rows / 5) id;
CREATE INDEX ON searched USING gin (to_tsvector('english', body));
CREATE EXTENSION pg_trgm;
CREATE INDEX ON searched USING gin (title gin_trgm_ops);
CREATE INDEX ON searched USING gin (data jsonb_path_ops);
\ir protect.sql
