"""Use through psycopg, PostGraphile, PostgREST and PgBouncer."""
