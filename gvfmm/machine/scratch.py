"""Arrays in files: those that are too large for the memory, and those of a run that may resume."""

import math
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib

_SHARE = 1 / 24  # of the memory allowed, for one array: a Hessian has about six at a time
_SUFFIX = ".gvfmm-step"


def scratch(shape: tuple[int, ...], memory: float, kind: Any = float) -> NDArray:
    """Zeros. If they are large for this many bytes of `memory`, they are in PySCF's `TMPDIR`."""
    if math.prod(shape) * np.dtype(kind).itemsize <= _SHARE * memory:
        return np.zeros(shape, kind)
    with TemporaryFile(dir=lib.param.TMPDIR) as file:
        return np.asarray(np.memmap(file, kind, "w+", shape=shape))


class Shelf:
    """The results of a long run's steps, each some arrays. With no `folder` nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def get(self, name: str, make: Callable[[], Sequence[NDArray]]) -> Sequence[NDArray]:
        """From an earlier run, or else made and stored. A step that is cut short leaves nothing."""
        if self.folder is None:
            return make()
        step = self.folder / f"{name.replace(' ', '-')}{_SUFFIX}"
        if step.is_dir():
            paths = sorted(step.glob("*.npy"))
            return [np.asarray(np.load(path, mmap_mode="r")) for path in paths]
        arrays, draft = make(), step.with_suffix(f".part{_SUFFIX}")
        draft.mkdir(parents=True, exist_ok=True)
        for number, array in enumerate(arrays):
            np.save(draft / f"{number}.npy", array)
        draft.rename(step)
        return arrays

    def clear(self) -> None:
        """Remove the steps, and nothing else that the folder holds."""
        for step in self.folder.glob(f"*{_SUFFIX}") if self.folder else ():
            shutil.rmtree(step)
