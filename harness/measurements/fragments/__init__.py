"""Numerical tests of the fragment method, put together in `harness.experiments.fragments`."""
