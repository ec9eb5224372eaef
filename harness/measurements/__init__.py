"""What is measured. Code here decides whether a record is stale; plots and rules do not."""

from collections.abc import Callable, Sequence

from harness.measurements.costs import matrices_gigabytes
from harness.measurements.densities import make_density
from harness.measurements.systems import build_mol, describe, system_digest
from harness.measurements.timing import timed
from harness.records import Json, Measurement

ENGINE = ("gvfmm/*.py", "gvfmm/engine/**/*.py", "gvfmm/gaussians/*.py", "gvfmm/machine/*.py")


def measurement(
    *,
    sources: Sequence[str] = (),
    seconds: Callable[[Json], float] | None = None,
    gigabytes: Callable[[Json], float] | None = None,
    warm_up: Callable[[Json], None] | None = None,
    side_by_side: bool = False,
    keeps_memory: bool = False,
) -> Callable[[Callable[..., Json]], Measurement]:
    """Declare a function `(cache, **inputs) -> dict` as a measurement, with JSON values in and out.

    `cache` is a folder for what is too large for a record. The decorated function gains
    `.case(**inputs)`, which names one run of it. Its records are measured again once the function
    changes, or anything that it uses from its own file or from `harness`, or the molecule.

    Args:
        sources: patterns of gvfmm's files on which the result depends, such as `["gvfmm/**/*.py"]`.
        seconds: from a case's inputs, a guess of its time.
        gigabytes: a guess of its memory, which `--dry-run` shows.
        warm_up: loads the kernels for a case's inputs, before each call.
        side_by_side: cases that take no turns may run two at once, since their time is not used.
        keeps_memory: in rounds of only such cases, the process keeps the memory that it frees. That
            steadies short times, but misleads a program that budgets by the size of its process.

    Example:
        >>> @harness.measurement()
        ... def size(cache, system):
        ...     return {"functions": harness.build_mol(system).nao}
        >>> size.case(system=harness.sheet(2)).label
        'size family=sheet size=2 basis=3-21g cart=False'
    """
    return lambda function: Measurement(
        function,
        tuple(sources),
        seconds or (lambda inputs: 1.0),
        system_digest,
        gigabytes or matrices_gigabytes,
        warm_up or (lambda inputs: None),
        side_by_side,
        keeps_memory,
    )
