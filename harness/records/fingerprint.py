"""Digests of the code that a measurement depends on, and of no other code.

Code is compared as syntax, so comments, docstrings and layout do not count.
"""

import ast
import copy
import hashlib
import importlib.util
import json
from functools import cache
from pathlib import Path

from harness.records.user_code import SOURCES

ROOT = Path(__file__).resolve().parents[2]  # the folder that holds gvfmm, molecules and harness
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


@cache
def files_digest(patterns: tuple[str, ...]) -> str:
    """Digest of all Python files that match `patterns`, relative to the project's root."""
    paths = sorted({path for pattern in patterns for path in ROOT.glob(pattern)})
    sources = [path for path in paths if path.suffix == ".py"]
    if patterns and not sources:
        raise ValueError(f"no Python file matches {patterns}")
    return digest([(p.relative_to(ROOT).as_posix(), ast.unparse(_parse(p))) for p in sources])


def code_digest(module: str, name: str) -> str:
    """Digest of one function and of every definition of its package or `harness` that it reaches.

    Its decorator is left out, since that holds only the estimate of its cost.
    """
    return _code_digest(module, name, SOURCES.get(module))


@cache
def _code_digest(module: str, name: str, source: object) -> str:
    """`source` is there for the cache: a user's file may be loaded again after an edit."""
    packages = {"harness", module.partition(".")[0]}
    code = set()
    seen = set()
    waiting = [(module, name)]
    while waiting:
        place = waiting.pop()
        if place in seen or place[0].partition(".")[0] not in packages:
            continue
        seen.add(place)
        for node in _statements(*place):
            if isinstance(node, ast.ImportFrom):
                waiting += _imported(node, place[1])
                continue
            if place == (module, name) and isinstance(node, ast.FunctionDef):
                node = copy.copy(node)
                node.decorator_list = []
            code.add(ast.unparse(node))
            for part in ast.walk(node):
                if isinstance(part, ast.Name):
                    waiting.append((place[0], part.id))
                elif isinstance(part, ast.ImportFrom):
                    waiting += _imported(part, "*")
    return digest(sorted(code))


def _statements(module: str, name: str) -> list[ast.stmt]:
    """The top-level statements of `module` that bind `name`; all of them for "*"."""
    if module in SOURCES:
        return _binding(_syntax(SOURCES[module].text), name)
    spec = importlib.util.find_spec(module)
    if spec is None or spec.origin is None:
        raise ValueError(f"cannot find the source of {module}")
    path = Path(spec.origin)
    found = _binding(_parse(path), name)
    is_package = path.name == "__init__.py"
    if not found and is_package and path.with_name(f"{name}.py").exists():
        return [ast.ImportFrom(f"{module}.{name}", [ast.alias("*", name)], 0)]
    return found


def _binding(tree: ast.Module, name: str) -> list[ast.stmt]:
    """Imports count even under an `if`, where `harness/__init__.py` has them."""
    conditional = (part for node in tree.body if isinstance(node, ast.If) for part in node.body)
    nodes = tree.body + [node for node in conditional if isinstance(node, ast.ImportFrom)]
    return [node for node in nodes if name == "*" or name in _bound(node)]


def _imported(node: ast.ImportFrom, name: str) -> list[tuple[str, str]]:
    return [
        (node.module or "", alias.name)
        for alias in node.names
        if name in ("*", alias.asname or alias.name)
    ]


def _bound(node: ast.stmt) -> set[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    if isinstance(node, ast.ImportFrom):
        return {alias.asname or alias.name for alias in node.names}
    names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


@cache
def _parse(path: Path) -> ast.Module:
    return _syntax(path.read_bytes())


@cache
def _syntax(source: bytes) -> ast.Module:
    """The syntax tree of a file, without docstrings and the annotations of functions."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            node.annotation = None
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node):
            del node.body[0]
    return tree
