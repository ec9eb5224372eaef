"""The nonlocal correlation of Vydrov and Van Voorhis, J. Chem. Phys. 133, 244103 (2010)."""

from gvfmm.xc.vv10.functional import Field, evaluate_vv10

__all__ = ["Field", "evaluate_vv10"]
