"""The experiments of `make bench`. `targets` shows how one is declared."""

from harness.experiments.engine import speed, chemistry, accuracy  # noqa: I001 (the order of a run)
from harness.experiments.engine.targets import BENCHMARKS

__all__ = ["BENCHMARKS", "accuracy", "chemistry", "speed"]
