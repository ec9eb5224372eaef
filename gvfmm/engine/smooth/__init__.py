"""Smooth charges on a chain of ever coarser grids, and their potentials by Fourier transform."""
