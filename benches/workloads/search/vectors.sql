-- Random vectors under an HNSW index. Run: psql -v seed=0.1 -f vectors.sql
-- Their number is fixed, since such an index is slow to build.
\set ON_ERROR_STOP on
SELECT setseed(:seed);
CREATE EXTENSION vector;
CREATE TABLE searched AS
SELECT id, floor(200 * random())::int AS pool,
       ARRAY(SELECT random() FROM generate_series(1, 32) WHERE id > 0)::vector(32) AS embedding
FROM generate_series(1, 30000) id;
CREATE INDEX ON searched USING hnsw (embedding vector_l2_ops);
\ir protect.sql
