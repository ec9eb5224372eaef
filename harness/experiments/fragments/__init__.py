"""The fragment method of Das and Basu-Ghose: its section of the report."""
