"""The `gvfmm` command. Each subcommand has a module of its own, imported only when it is used."""

import importlib
from typing import Any

import click

from harness.commands import plain_messages

COMMANDS = ["reproduce", "sweep", "report", "diff", "compare", "scf", "sheet", "fragments"]
COMMANDS += ["bench"]


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(importlib.import_module(f"harness.commands.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        with plain_messages():
            return super().invoke(ctx)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(package_name="gvfmm")
def main() -> None:
    """Fast Coulomb matrices, and a reproduction of Strain, Scuseria and Frisch (1996)."""
