"""Solving a case, and checking and acting on the result."""
