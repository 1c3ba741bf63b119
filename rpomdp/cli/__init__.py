"""The ``rpomdp`` command. Each subcommand is the function ``command`` in the file of its name."""

from rpomdp.cli.process import main

__all__ = ["main"]
