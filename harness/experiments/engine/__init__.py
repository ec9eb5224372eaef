"""The experiments of `make bench`. `suite` shows how one is declared."""

from harness.experiments.engine import speed, cores, size, chemistry, dft, calculations  # noqa: I001
from harness.experiments.engine import jobs, hybrids, accuracy
from harness.experiments.engine.suite import BENCHMARKS
