"""The experiments of `make bench`. `targets` shows how one is declared."""

from harness.experiments.engine import speed, size, chemistry, dft, accuracy  # noqa: I001 (in order)
from harness.experiments.engine.targets import BENCHMARKS

__all__ = ["BENCHMARKS", "accuracy", "chemistry", "dft", "size", "speed"]
