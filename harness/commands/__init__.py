"""The command line. Each command has a module of its own."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from harness.records import HarnessError


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show a warning or a refusal as one line, without Python's trace."""
    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
        try:
            yield
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has gone
        except (HarnessError, OSError, ValueError, MemoryError, NotImplementedError) as error:
            raise click.ClickException(str(error)) from error
