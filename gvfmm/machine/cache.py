"""Machine code on disk. Whatever goes wrong with it costs the compile time and no more.

numba's own cache is keyed on the defining file alone, so an edited helper would leave stale code.
It also takes its folder from a global setting, raises on a full disk, and runs a damaged file.
Here a folder is named after a module, all it imports and the target, and each file holds one
compiled function behind a checksum.
"""

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize, sigutils
from platformdirs import user_cache_dir

_ROOT = Path(__file__).parents[2]
_CHECKSUM = hashlib.sha256().digest_size
_IMPORT = re.compile(r"^from (gvfmm\.\w+\.\S+) import (\([^)]*|.*)", re.MULTILINE)
_said: set[str] = set()


class DiskCache(caching.NullCache):
    """Stands in for numba's cache of one function. numba calls it under its compiler lock."""

    def __init__(self, function: Callable[..., Any], target: str, group: str) -> None:
        self.function = function
        root = Path(vars(numba.config)["CACHE_DIR"] or user_cache_dir(), group).absolute()
        try:
            self.folder: Path | None = root / source_digest(function.__module__, target)
        except OSError:  # no source to name the folder after
            self.folder = None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self.folder is None:
            return None
        target_context.refresh()
        with suppress(Exception):  # missing, unreadable, or of classes that have since changed
            stored = (self.folder / self._file_name(sig)).read_bytes()
            checksum, code = stored[:_CHECKSUM], stored[_CHECKSUM:]
            if checksum == hashlib.sha256(code).digest():
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(code))
        _say_once("compiling", "compiling kernels for this machine, which takes up to a minute")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self.folder is None or cres.library.has_dynamic_globals:  # addresses of this process
            return
        code, draft = serialize.dumps(cres._reduce()), self.folder / f"{uuid.uuid4().hex}.part"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(self.folder / self._file_name(sig))
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            reason = f"cannot keep them in {self.folder.parent} ({error.strerror})"
            _say_once("unwritable", f"{reason}; set NUMBA_CACHE_DIR to compile only once")

    def _file_name(self, signature: Any) -> str:
        function, arguments = self.function, sigutils.normalize_signature(signature)[0]
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        key = f"{function.__code__.co_firstlineno} {tuple(arguments)}".encode()
        digest = hashlib.sha256(key + serialize.dumps(closure)).hexdigest()[:16]
        return re.sub(r"\W", "", function.__qualname__) + f"-{digest}"


def _say_once(topic: str, message: str) -> None:
    if topic not in _said and sys.stderr:
        _said.add(topic)
        with suppress(OSError, ValueError):  # a full or closed stream
            print(f"gvfmm: {message}", file=sys.stderr, flush=True)


def source_digest(module: str, target: str, root: Path = _ROOT) -> str:
    """Hash of a module, the modules it imports directly or not, and the target."""
    digest = hashlib.sha256(target.encode())
    modules = [module]
    for name in modules:
        source = _source(root.joinpath(*name.split(".")).with_suffix(".py"))
        digest.update(source)
        modules += [other for other in _imported(source, root) if other not in modules]
    return digest.hexdigest()[:16]


@cache
def _imported(source: bytes, root: Path) -> list[str]:
    """The modules that `source` names. A name taken from a package may be a module of it."""
    modules = []
    for origin, names in _IMPORT.findall(source.decode()):
        folder = root.joinpath(*origin.split("."))
        if not folder.is_dir():
            modules.append(origin)
            continue
        for name in re.findall(r"\w+", names):
            modules.append(f"{origin}.{name if (folder / f'{name}.py').exists() else '__init__'}")
    return modules


@cache
def _source(path: Path) -> bytes:
    """As it was at import: a routine is compiled later, when the file may have been edited."""
    return path.read_bytes()
