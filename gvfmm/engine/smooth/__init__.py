"""Smooth charges on a chain of ever coarser meshes, and their potentials by Fourier transform."""
