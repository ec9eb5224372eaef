"""From records to fits, intervals and verdicts. An experiment is declared with these names."""

from harness.analysis.claims import Check, Claim, Finding, finding, not_comparable
from harness.analysis.experiment import EVERYTHING, LARGEST_SHEET, Experiment, Scope, declare
from harness.analysis.section import Figure, Items, Section, Table
