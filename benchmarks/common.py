"""What the benchmarks share: how they are sampled, and results that several of them read."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

ROUND_OFF = 1e-10  # hartree; an error below this is noise, and must not read as a regression


def stored(name: str, make: Callable[[], ArrayLike]) -> np.ndarray:
    """Made once for a commit, in the folder that asv shares among the users of a `setup_cache`.

    asv gives each benchmark and each of its parameters a process of its own.
    """
    path = Path(f"{name}.npy")
    if not path.exists():
        np.save(path, make())
    return np.load(path)


class Rounds:
    # asv hides the results of another version, and by default any edit makes one. Give a benchmark
    # a new version when it comes to measure something else.
    version = "1"
    timeout = 1800  # seconds; the first benchmark on a commit compiles its kernels
    # asv takes samples as independent, but a busy spell slows all those of one round. With many
    # short rounds, which alternate between the commits, one spell cannot move the median.
    rounds = 8
    repeat = 2
    number = 1
    warmup_time = 0  # `setup` has built once
