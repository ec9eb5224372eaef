"""From records to fits, intervals and verdicts. An experiment is declared with these names."""

from harness.analysis.claims import Check, Claim, Finding, finding, not_comparable
from harness.analysis.experiment import EVERYTHING, LARGEST_SHEET, Experiment, Scope
from harness.analysis.section import Figure, Section, Table
