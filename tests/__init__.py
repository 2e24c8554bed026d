"""Tests against a real server; see README.md beside this file."""
