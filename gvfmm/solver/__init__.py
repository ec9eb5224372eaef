"""The way to self-consistency, for any sum of terms."""
