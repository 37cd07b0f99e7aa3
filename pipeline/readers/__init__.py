"""Readers of the files that users have: cases, demand tables and branch lists."""
