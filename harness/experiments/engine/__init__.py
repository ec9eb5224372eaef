"""The benchmarks of `gvfmm bench`. `suite` shows how one is declared."""

from harness.experiments.engine import calculations, steps, size, accuracy  # noqa: I001
from harness.experiments.engine.suite import BENCHMARKS
