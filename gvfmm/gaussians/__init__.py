"""Gaussian basis sets: what the engine, the grid and exchange all need of them."""
