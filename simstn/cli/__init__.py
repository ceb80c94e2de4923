"""The command line."""

from simstn.cli.app import main

__all__ = ["main"]
