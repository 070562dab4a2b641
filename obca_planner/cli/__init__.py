"""The `obca` command. Only a subcommand that runs imports numpy and the planner, so that help comes at once."""

from obca_planner.cli.running import main

__all__ = ["main"]
