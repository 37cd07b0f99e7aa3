"""From an instance to a proved solution."""
