"""The surface charges of a polarisable continuum, on a surface that PySCF has drawn."""

from gvfmm.solvent.cavity import Cavity, Model

__all__ = ["Cavity", "Model"]
