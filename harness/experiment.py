"""Where an experiment written for gvfmm 0.1.0 finds these names."""

from harness.analysis import EVERYTHING, Experiment, Scope
from harness.measurements import ENGINE, measurement

__all__ = ["ENGINE", "EVERYTHING", "Experiment", "Scope", "measurement"]
