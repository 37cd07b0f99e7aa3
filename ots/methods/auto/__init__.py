"""The default method. docs/auto.md explains it, and why each step keeps the bound valid."""
