"""What a case and a record are, and how records are kept. Other folders import these names."""

from harness.records.case import Case, Json, Measurement
from harness.records.errors import HarnessError, NotMeasured
from harness.records.fingerprint import ROOT, digest
from harness.records.provenance import machine, package_versions
from harness.records.record import Record, shared_rounds, with_samples
from harness.records.results import Results, available, load_results, open_results, tabulate
from harness.records.store import Store, open_store, read_records
