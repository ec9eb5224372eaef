"""The experiments of `make bench`. `targets` shows how one is declared."""

from harness.experiments.engine import accuracy, chemistry, speed
from harness.experiments.engine.targets import BENCHMARKS

__all__ = ["BENCHMARKS", "accuracy", "chemistry", "speed"]
