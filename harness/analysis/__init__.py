"""From records to fits, intervals, verdicts and the sections of a report."""
