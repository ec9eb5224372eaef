"""Users' Python files as modules. Their source travels with a case, so a worker needs no file."""

import importlib
import linecache
import sys
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any, NamedTuple

from harness.records.errors import HarnessError


class Source(NamedTuple):
    path: Path
    text: bytes


SOURCES: dict[str, Source] = {}  # by the name of the module


def load_file(path: Path) -> ModuleType:
    """Run a user's file. An error in it is reported with its line."""
    source = Source(path.resolve(), path.read_bytes())
    try:
        return load(f"gvfmm_user_{path.stem}".replace(".", "_"), source)
    except Exception as error:
        raise HarnessError(describe_failure(error, source.path)) from error


def load_named(words: str, kind: str) -> tuple[ModuleType, Any]:
    """The module and the function or class that FILE.py:NAME stands for."""
    file, _, name = words.rpartition(":")
    if not Path(file).is_file():
        raise HarnessError(f"{words}: there is no file {file}")
    if not callable(found := getattr(module := load_file(Path(file)), name, None)):
        raise HarnessError(f"{file} has no {kind} {name!r}")
    return module, found


def load(name: str, source: Source | None) -> ModuleType:
    """A module without `source` is imported as usual."""
    if source and SOURCES.get(name) != source:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(source.path)
        linecache.checkcache(module.__file__)
        if str(source.path.parent) not in sys.path:  # for the modules beside it
            sys.path.append(str(source.path.parent))
        exec(compile(source.text, module.__file__, "exec"), vars(module))
        SOURCES[name] = source
    return importlib.import_module(name)


def describe_failure(error: Exception, path: Path) -> str:
    """One line: the last place in the file at `path` that the error passed, and the error."""
    passed = [frame for frame in extract_tb(error.__traceback__) if frame.filename == str(path)]
    line = passed[-1].lineno if passed else getattr(error, "lineno", None)
    return f"{path.name}{f', line {line}' if line else ''}: {type(error).__name__}: {error}"
