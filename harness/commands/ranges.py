"""The types of numerical options. Each has a range, which --help shows."""

import re
from collections.abc import Callable
from typing import Any

import click

LONGEST_LIST = 100_000


class Between(click.FloatRange):
    """A number in a range. Click's own type lets NaN pass."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if number != number:
            self.fail("must be a number", param, ctx)
        return number


class Ratio(Between):
    """Also written as a fraction, such as 1/3."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        above, slash, below = str(value).partition("/")
        try:
            number = float(above) / float(below if slash else 1)
        except (ValueError, ZeroDivisionError):
            self.fail(f"{value!r} is not a number or a fraction", param, ctx)
        return super().convert(number, param, ctx)


class ListOf(click.ParamType):
    """Values separated by commas. For whole numbers, 2-6 is a range with both ends."""

    name = "list"

    def __init__(self, item: click.ParamType, longest: int = LONGEST_LIST) -> None:
        self.item, self.longest = item, longest

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        values: list[Any] = []
        for word in re.split(r",(?![^(]{0,40}\))", value):  # the comma of 6-31G(d,p) stays
            span = re.fullmatch(r"\s*(\d+)\s*-\s*(\d+)\s*", word)
            if span and isinstance(self.item, click.IntRange):
                first, last = (self.item(end, param, ctx) for end in span.groups())
                if first > last:
                    self.fail(f"the range {word} is empty", param, ctx)
                values += range(first, last + 1)
            else:
                values.append(self.item.convert(word.strip(), param, ctx))
            if len(values) > self.longest:
                self.fail(f"it takes at most {self.longest:,} values", param, ctx)
        return values


def list_option(
    name: str, values: ListOf, text: str, **settings: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Click shows the range of a number, but not that of a list's items."""
    if isinstance(item := values.item, click.IntRange | Between):
        text += f" Each from {item.min:g} to {'under ' * item.max_open}{item.max:g}."
    return click.option(name, type=values, help=text, **settings)


TOL = Between(1e-10, 1e-4)  # as `Adaptive` takes it
OVERLAP_CUTOFF = Between(0, 1, max_open=True)
ELECTRONS = click.IntRange(-10_000, 10_000)  # for a charge or a spin
