"""The `gvfmm` command. Each subcommand has a module of its own, imported only when it is used."""

import importlib
import warnings
from typing import Any

import click

from harness.records import HarnessError

CHEMIST = ["scf", "opt", "freq"]
COMMANDS = [
    "reproduce",
    "sweep",
    "report",
    "diff",
    "compare",
    *CHEMIST,
    "sheet",
    "fragments",
    "bench",
]


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = "chemist.commands" if cmd_name in CHEMIST else f"commands.{cmd_name}"
        return getattr(importlib.import_module(f"harness.{module}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        """Show a warning or a refusal as one line, without Python's trace."""
        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = lambda text, *_, **__: click.echo(f"Warning: {text}", err=True)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly when the reader of a pipe has gone
            except (HarnessError, OSError, ValueError, MemoryError, NotImplementedError) as error:
                raise click.ClickException(str(error)) from error


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(package_name="gvfmm")
def main() -> None:
    """Fast Coulomb matrices, and a reproduction of Strain, Scuseria and Frisch (1996)."""
