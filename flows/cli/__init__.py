"""The `ots` command."""

from flows.cli.arguments import main

__all__ = ["main"]
