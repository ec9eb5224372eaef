"""The periodic table, as far as geometries need it."""

from pyscf.data import radii
from pyscf.data.elements import ELEMENTS
from pyscf.data.nist import BOHR

ATOMIC_NUMBERS = {symbol: z for z, symbol in enumerate(ELEMENTS) if z > 0}
GHOST = "ghost-"  # before a symbol, as PySCF spells it

# In ångström (Cordero et al., 2008), with sp³ carbon. Their table ends at curium.
COVALENT_RADII = {
    symbol: float(radii.COVALENT[min(z, 96)] * BOHR) for symbol, z in ATOMIC_NUMBERS.items()
} | {"C": 0.76}
