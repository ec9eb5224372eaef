"""How a function becomes a measurement."""

from collections.abc import Callable, Sequence

from harness.measurements.systems import system_digest
from harness.records.case import Json, Measurement

ENGINE = ("gvfmm/*.py", "gvfmm/engine/**/*.py", "gvfmm/machine/*.py")


def measurement(
    *, sources: Sequence[str] = (), seconds: Callable[[Json], float] = lambda inputs: 1.0
) -> Callable[[Callable[..., Json]], Measurement]:
    """Declare a measurement. Its name, which records carry, is the function's.

    Its records go stale with the function, with whatever that uses of `harness` (found by itself,
    definition by definition), and with the files matching `sources`, such as `ENGINE`.
    `seconds` guesses the cost of a case on two cores, for the estimate and the progress bar.
    """
    return lambda function: Measurement(function, tuple(sources), seconds, system_digest)
