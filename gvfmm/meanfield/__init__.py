"""Our J, quadrature and forces inside PySCF's self-consistent field classes."""

from gvfmm.meanfield.scf import attach

__all__ = ["attach"]
