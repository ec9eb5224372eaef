"""From records to fits, intervals and verdicts. An experiment is declared with these names."""

from harness.analysis.experiment import EVERYTHING, LARGEST_SHEET, Experiment, Scope
from harness.analysis.section import Claim, Figure, Finding, Section, Table, finding
