"""Whether seminumerical exchange does work that grows faster than its integrals.

ASV_CARBONS replaces the lengths of the chains. "20 160" takes some minutes.
"""

import os
import time

from pyscf import scf
from pyscf.sgx.sgx_jk import get_gridss
from threadpoolctl import threadpool_limits

import molecules

from .common import Rounds

CARBONS = [int(n) for n in os.environ.get("ASV_CARBONS", "10 40").split()]
TOL = 1e-8
LEVEL = 2  # of the last grid of `sgx_fit()`


class ExchangeCost(Rounds):
    """One K with the symmetric fit on one thread, in def2-SVP with an extended Hückel density."""

    params = CARBONS
    param_names = ("carbons",)

    def setup(self, carbons: int) -> None:
        try:
            from gvfmm.exchange import Exchange, Fit, Operator
            from gvfmm.grid import Grid
        except ImportError as error:  # in `setup`, asv skips on `NotImplementedError`
            raise NotImplementedError("this commit has no grid for exchange to hold") from error
        mol = molecules.alkane(carbons).to_pyscf("def2-svp").set(verbose=0)
        grids = get_gridss(mol, LEVEL, use_opt_grids=True)
        exchange = Exchange(Grid(mol, grids.coords, grids.weights, threads=1))
        dm = scf.hf.RHF(mol).init_guess_by_mod_huckel()
        self.build = lambda: exchange.matrices_and_count(dm, Operator(), Fit.SYMMETRIC, TOL)
        self.build()  # makes the lists, the pairs and the fit

    def track_time_per_product(self, carbons: int) -> float:
        """A product of two primitives counts once for each batch in which it is integrated."""
        with threadpool_limits(1):
            start = time.process_time()
            _, products = self.build()
            return 1e9 * (time.process_time() - start) / products

    track_time_per_product.unit = "ns"
