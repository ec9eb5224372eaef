"""Where an experiment written for gvfmm 0.1.0 finds the J builds."""

from harness.experiments.cases import *  # noqa: F403
