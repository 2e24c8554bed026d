"""Measures pg_rights against no check and against hand-written SQL. See docs/performance.md."""
