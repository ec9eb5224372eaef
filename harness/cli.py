"""The `gvfmm` command. Each subcommand has a module of its own, imported only when it is used."""

import importlib
from typing import Any

import click

from harness.records.errors import HarnessError

COMMANDS = {
    "reproduce": "harness.commands.reproduce:reproduce",
    "sweep": "harness.commands.sweep:sweep",
    "report": "harness.commands.report:report",
    "compare": "harness.commands.compare:compare",
    "scf": "harness.commands.scf:scf",
    "sheet": "harness.commands.sheet:sheet",
    "fragments": "harness.commands.fragments:fragments",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module, name = COMMANDS[cmd_name].split(":")
        return getattr(importlib.import_module(module), name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has gone
        except (HarnessError, OSError) as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="gvfmm")
def main() -> None:
    """Fast Coulomb matrices, and a reproduction of Strain, Scuseria and Frisch (1996)."""
