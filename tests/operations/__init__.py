"""Backup, crashes, replication, upgrades, maintenance and changes to the schema."""
