"""Experiments, their records, and what is made from them.

case → measurement → record on disk → tables → figures → report
"""

from harness.records import load_results

__all__ = ["load_results"]
