"""`python -m harness.bench`: every speed and accuracy target, measured in one run."""
