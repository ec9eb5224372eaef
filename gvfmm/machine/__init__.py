"""Vectors, compilation, threads and memory. All unchecked access passes through here."""
