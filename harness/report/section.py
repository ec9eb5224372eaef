"""Where an experiment written for gvfmm 0.1.0 finds these names."""

from harness.analysis import Claim, Figure, Finding, Section, Table, finding

__all__ = ["Claim", "Figure", "Finding", "Section", "Table", "finding"]
