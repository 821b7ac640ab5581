"""The `jaxruin` command."""

from jaxruin.cli.entry import main

__all__ = ["main"]
