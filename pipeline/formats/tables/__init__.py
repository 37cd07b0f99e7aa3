"""Demand tables and branch lists."""
