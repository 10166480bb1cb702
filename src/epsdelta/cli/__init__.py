"""The ``epsdelta`` command."""

from epsdelta.cli.arguments import main

__all__ = ["main"]
