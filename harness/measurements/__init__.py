"""What is measured. Code here decides whether a record is stale; plots and rules do not."""

from collections.abc import Callable, Sequence

from harness.measurements.densities import make_density
from harness.measurements.systems import build_mol, describe, system_digest
from harness.measurements.timing import timed
from harness.records import Json, Measurement

ENGINE = ("gvfmm/*.py", "gvfmm/engine/**/*.py", "gvfmm/machine/*.py")


def measurement(
    *,
    sources: Sequence[str] = (),
    seconds: Callable[[Json], float] = lambda inputs: 1.0,
    inherits: Callable[[Json], str | None] = lambda inputs: None,
) -> Callable[[Callable[..., Json]], Measurement]:
    """Declare a measurement. Its name, which records carry, is the function's.

    Its records go stale with the function, with whatever that uses of `harness` (found by itself,
    definition by definition), with the files matching `sources`, such as `ENGINE`, and with
    the molecule that its input `system` builds.
    `seconds` guesses the cost of a case on two cores, for the estimate and the progress bar.
    `inherits` gives a second fingerprint whose records are reused.
    """
    return lambda function: Measurement(function, tuple(sources), seconds, system_digest, inherits)
