"""The query rewrite and the custom scan: their answers, their cost and their reuse."""
