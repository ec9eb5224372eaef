"""Records on disk: their format, their provenance, and reading them back."""
