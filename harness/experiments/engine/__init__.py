"""The experiments of `make bench`. `targets` shows how one is declared."""

from harness.experiments.engine import speed, chemistry, dft, accuracy  # noqa: I001 (running order)
from harness.experiments.engine.targets import BENCHMARKS

__all__ = ["BENCHMARKS", "accuracy", "chemistry", "dft", "speed"]
