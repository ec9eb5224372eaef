"""docs/api.md, from the docstrings of the public names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from typing import Any

PACKAGES = ("gvfmm", "gvfmm.fragments", "molecules", "harness")
IMPORTS = """\
import warnings

import numpy as np
import pandas as pd
from pyscf import dft, gto, scf

import gvfmm
import harness
import molecules
"""
OPENING = f"""\
# API

`make docs` writes this page from the docstrings. [Python](python.md) is the guide, and
[Notation](notation.md) has the symbols and units. `gvfmm.__version__` is the release, as a string.

The tests run every example, after these imports:

```python
{IMPORTS}```
"""
SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.MULTILINE)
COLUMNS = {"Args": "Argument", "Attributes": "Attribute"}


def public(package: str) -> dict[str, Any]:
    """The functions and classes of a package's `__all__`, by full name."""
    module = import_module(package)
    found = {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def members(owner: Any) -> dict[str, Any]:
    """The public methods and properties that a class defines."""
    return {
        name: value
        for name, value in (vars(owner) if inspect.isclass(owner) else {}).items()
        if not name.startswith("_") and (inspect.isfunction(value) or isinstance(value, property))
    }


def sections(value: Any) -> dict[str, str]:
    """A docstring's sections by title. The text before them has the title ""."""
    summary, *rest = SECTION.split(inspect.cleandoc(value.__doc__ or ""))
    bodies = (textwrap.dedent(body).strip() for body in rest[1::2])
    return {"": summary.strip()} | dict(zip(rest[::2], bodies, strict=True))


def entries(section: str) -> dict[str, str]:
    """The `name: meaning` entries of a section, whose further lines are indented."""
    lines = re.sub(r"\n +", " ", section).splitlines()
    return {name: meaning for name, _, meaning in (line.partition(": ") for line in lines)}


def parameters(value: Any) -> list[inspect.Parameter]:
    """Those that a user passes, without annotations. An exception's are Python's, not ours."""
    if isinstance(value, property) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    found = inspect.signature(value).parameters.values()
    return [each.replace(annotation=each.empty) for each in found if each.name != "self"]


def page() -> str:
    packages = {package: public(package) for package in PACKAGES}
    index = {package: ", ".join(map(_link, names)) for package, names in packages.items()}
    parts = [OPENING.rstrip(), _table("Package", index, "Names")]
    for package, names in packages.items():
        parts.append(f"## {package}")
        for name, value in names.items():
            parts += [f"### {name}", *_described(name, value)]
            brief = {}
            full = []
            for short, member in members(value).items():
                if len(sections(member)) > 1:
                    full += [f"#### {value.__name__}.{short}", *_described(short, member)]
                else:
                    called = short if isinstance(member, property) else _call(short, member)
                    brief[called] = " ".join(member.__doc__.split())
            parts += [_table("Member", brief), *full] if brief else full
    return "\n\n".join(parts) + "\n"


def _described(name: str, value: Any) -> Iterator[str]:
    found = sections(value)
    if "Args" in found:
        yield f"`{_call(name.rpartition('.')[2], value)}`"
    for title, body in found.items():
        if title in COLUMNS:
            yield _table(COLUMNS[title], entries(body))
        elif title == "Example":
            yield f"```pycon\n{body}\n```"
        else:
            yield (f"**{title}.** " if title else "") + re.sub(r"\n +", "\n", body)


def _call(name: str, value: Any) -> str:
    return f"{name}{inspect.Signature(parameters(value))}"


def _link(name: str) -> str:
    return f"[`{name.rpartition('.')[2]}`](#{name.replace('.', '').lower()})"


def _table(first: str, rows: dict[str, str], second: str = "Meaning") -> str:
    cells = ((name, text.replace("|", r"\|")) for name, text in rows.items())
    lines = (f"| `{name}` | {text} |" for name, text in cells)
    return "\n".join([f"| {first} | {second} |", "|---|---|", *lines])
