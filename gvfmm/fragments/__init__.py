"""The fragment method of Das and Basu-Ghose: blocks, point charges and pair functions.

fragments → blocks → supermatrix (near) + point charges (distant) → J, or a Hamiltonian
ansatz → guess → energy ⇄ moves → wavefunction
"""

from gvfmm.fragments.partition import bonds_between, heavy_atom_fragments
from gvfmm.fragments.point_charge import PointCharge
from gvfmm.fragments.wavefunction import PairWavefunction

__all__ = ["PairWavefunction", "PointCharge", "bonds_between", "heavy_atom_fragments"]
