"""Helpers that several test folders share. There are no tests here."""
