"""Snapshots, the validity of the cache, races between writers, and cancelled statements."""
