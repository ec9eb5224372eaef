"""The disk cache, with one small kernel of the engine compiled afresh in each test."""

import errno
import os
import pkgutil
import subprocess
import sys
import threading
from pathlib import Path

import numba
import numpy as np
import pytest

import gvfmm
from gvfmm.engine.matrices import blocks
from gvfmm.engine.smooth.columns import column_routine
from gvfmm.machine import cache
from gvfmm.machine.jit import kernel
from gvfmm.machine.threads import in_parallel

NOTICE = "compiling kernels"
ROOT = Path(gvfmm.__file__).parents[1]
WHOLE_CALCULATION = """
from numba.core import event
from pyscf import dft, gto
import gvfmm

mol = gto.M(atom="O 0 0 0; H 0 .76 .59; H 0 -.76 .59", basis="3-21g", verbose=0)
with event.install_recorder("numba:compile") as compilations:
    mf = gvfmm.attach(dft.RKS(mol, xc="pbe")).run()
    mf.Gradients().kernel()
    gvfmm.Coulomb(mol, gvfmm.Paper(3, 12, 1e-6)).get_j(mf.make_rdm1())
print(sorted({e.data["dispatcher"].__name__ for _, e in compilations.buffer}))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_said", set())
    return tmp_path


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def compiles(dtype=float):
    """Run a new copy of a kernel, as a new process would; True if it had to be compiled."""
    touch, elements = kernel(blocks._touch.py_func), np.ones(2, dtype)
    in_parallel(1, touch, elements)
    assert elements.tolist() == [0, 1]
    return bool(touch.stats.cache_misses)


def test_a_kernel_is_compiled_once_for_each_signature_and_that_is_said_once(folder, capsys):
    assert [compiles(), compiles(np.float32)] == [True, True]
    output = capsys.readouterr()
    assert output.err.count(NOTICE) == 1 and not output.out
    cache._said.clear()
    assert [compiles(np.float32), compiles()] == [False, False]
    assert not capsys.readouterr().err


def test_closures_of_one_function_are_kept_apart(folder):
    def constant(value):
        def function():
            return value

        function.__module__ = blocks.__name__
        return kernel(function)

    assert [constant(value)() for value in (1, 2, 1)] == [1, 2, 1] and len(files(folder)) == 2


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda b: b[:-99], lambda b: b[:999] + bytes([b[999] ^ 1]) + b[1000:]]
)
def test_a_damaged_file_is_replaced(folder, damage):
    compiles()
    (path,) = files(folder)
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_full_disk_costs_the_compile_time_and_leaves_nothing(folder, monkeypatch, capsys):
    def write_half(path, data, write=Path.write_bytes):
        write(path, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert compiles() and compiles() and not files(folder)
    assert capsys.readouterr().err.count("No space left") == 1


@pytest.mark.parametrize("stderr", [None, "closed"])
def test_neither_a_folder_nor_stderr_is_needed(folder, monkeypatch, stderr):
    with open(folder / "gvfmm", "w") as in_the_way:
        monkeypatch.setattr(sys, "stderr", stderr and in_the_way)
    assert compiles()


def test_threads_that_compile_at_once_leave_numba_s_setting_alone(folder, monkeypatch):
    seen, addresses, compile_function = set(), [], numba.core.compiler.compile_extra

    def spy(*arguments, **options):
        seen.add(numba.config.CACHE_DIR)
        return compile_function(*arguments, **options)

    monkeypatch.setattr(numba.core.compiler, "compile_extra", spy)
    uncached = column_routine.__wrapped__
    threads = [
        threading.Thread(target=lambda n=n: addresses.append(uncached(n, 0).address))
        for n in (0, 1, 0, 1)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(addresses) == 4 and all(addresses) and len(files(folder)) == 2
    assert seen == {numba.config.CACHE_DIR} == {str(folder)}


def test_checked_and_plain_code_never_share_a_folder():
    code = "from gvfmm.engine.matrices.blocks import _touch; print(_touch._cache.folder)"
    environments = [os.environ | {"GVFMM_CHECK_BOUNDS": value} for value in "01"]
    plain, checked = (
        subprocess.check_output([sys.executable, "-c", code], env=e) for e in environments
    )
    assert plain != checked and b"checked" in checked


def test_every_module_has_a_folder_for_its_kernels():
    """One without is compiled again by every process, and says nothing."""
    modules = [found.name for found in pkgutil.walk_packages(gvfmm.__path__, "gvfmm.")]
    modules = [name for name in modules if (ROOT / f"{name.replace('.', '/')}.py").exists()]
    assert len({cache.source_digest(name, "") for name in modules}) == len(modules) > 50


def test_a_second_process_compiles_nothing():
    command = [sys.executable, "-c", WHOLE_CALCULATION]
    runs = [subprocess.check_output(command, text=True) for _ in range(2)]
    assert runs[1].strip() == "[]"


@pytest.mark.parametrize(
    "statement",
    [
        "from gvfmm.engine.near.c import (\n    x,\n)",
        "from gvfmm.engine.near import c",
        "from gvfmm.engine.near import (\n    other,\n    c as d,\n)",
        "from gvfmm.engine.near import x",
    ],
)
def test_the_key_follows_indirect_imports(tmp_path, statement):
    digests = set()
    for value in "12":
        folder = tmp_path / value / "gvfmm" / "engine"
        (folder / "near").mkdir(parents=True)
        (folder / "a.py").write_text("from gvfmm.engine.b import x\n")
        (folder / "b.py").write_text(f"{statement}\n")
        (folder / "near" / "c.py").write_text(f"x = {value}\n")
        reexport = "from gvfmm.engine.near.c import x\n" if statement.endswith(" x") else ""
        (folder / "near" / "__init__.py").write_text(reexport)
        digests.add(cache.source_digest("gvfmm.engine.a", "", tmp_path / value))
    assert len(digests) == 2
