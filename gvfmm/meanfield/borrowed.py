"""The parts that stay PySCF's, as terms. Each calls the PySCF function for just that part."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.grad import rks, uks
from pyscf.gto import pp_int

from gvfmm.machine.arrays import Floats
from gvfmm.meanfield import borrowed_hessians, fits
from gvfmm.meanfield.choice import Choice
from gvfmm.meanfield.fits import ExchangeKind
from gvfmm.terms import Channel, Coarsening, Respond, System, Term, trace
from gvfmm.terms.borrowed import Borrowed, BorrowedIntegrals
from gvfmm.terms.core import CORE
from gvfmm.terms.exchange import K, coarse_exchange, exchange_factor
from gvfmm.terms.functional import XC
from gvfmm.terms.hartree import J
from gvfmm.terms.solvent import SOLVENT
from gvfmm.terms.updates import Always, Never
from gvfmm.terms.vv10 import VV10


class PySCF:
    """Makes such terms of `mf`. Their forces follow the settings of its `gradients` object."""

    def __init__(self, mf: Any, system: System, choice: Choice, gradients: Any) -> None:
        self.mf = mf
        self.mol = mf.mol
        self.system = system
        self.choice = choice
        self._gradients = gradients
        self._with_j: tuple[Floats, int, Floats] | None = None  # dms, `hermi` and their K

    @cached_property
    def gradients(self) -> Any:
        return self._gradients or self.mf.Gradients()

    def core(self) -> Term:
        """With X2C, smeared nuclei or the user's own derivatives."""

        def potential_of(dm: Floats) -> tuple[Floats, float]:
            hcore = self.mf.get_hcore(self.mol)
            return hcore, trace(dm, hcore)

        def gradient_of(dm: Floats) -> Floats:
            mol, dm = self.mol, self.system.total(dm)
            by_atom = self.gradients.hcore_generator(mol)
            gradient = np.array([np.einsum("xij,ij", by_atom(k), dm) for k in range(mol.natm)])
            if mol._pseudo:
                gradient += pp_int.vpploc_nuc_grad(mol, dm) + pp_int.vppnl_nuc_grad(mol, dm)
            return gradient

        term = self._term(CORE, potential_of, lambda dm, channel: None, gradient_of)
        if self.mol._pseudo:
            return term
        return replace(term, derivatives_of=partial(borrowed_hessians.of_core, self.mf))

    def stored_j(self, ours: Callable[[], Term]) -> Term:
        """It comes in one pass with the K of the full range, which is kept for `exchange`."""
        with_k = self.choice.exchange is not None and not fits.exchange_ranges(self.mf)[0][0]

        def linear(dms: Floats, hermi: int) -> Floats:
            vj, vk = self.mf.pyscf_jk(self.mol, dms, hermi, with_j=True, with_k=with_k)
            self._with_j = (dms, hermi, vk) if with_k else None
            return self.system.total(vj)

        error = self.mf._planner.tolerance(self.mol)
        return BorrowedIntegrals(
            system=self.system,
            name=J,
            settings="stored",
            linear=linear,
            gradient_of=lambda dm: ours().gradient(dm, error),
            coarse_form=(lambda how: ours().coarse(how)) if self.choice.wants_coarse_k else None,
            updates=Never(),
            needs_charge=True,
        )

    def exchange(self) -> Term:
        """Exact or fitted. The densities keep their tags: a fit is far faster with the orbitals."""
        mf, factor = self.mf, exchange_factor(self.system)
        ranges = fits.exchange_ranges(mf)

        def linear(dms: Floats, hermi: int) -> Floats:
            parts = (factor * part * self._k(dms, hermi, omega) for omega, part in ranges)
            return np.asarray(sum(parts))

        def coarse_form(coarsening: Coarsening) -> Term | None:
            return coarse_exchange(self.system, fits.exchange_operator(mf), coarsening)

        is_direct = mf.direct_scf and (not self.choice.is_stored or ranges[-1][0])
        return BorrowedIntegrals(
            system=self.system,
            name=K,
            settings=(self.choice.exchange, tuple(ranges)),
            linear=linear,
            gradient_of=self._exchange_gradient,
            derivatives_of=partial(borrowed_hessians.of_exchange, mf, self.system, self.choice),
            coarse_form=coarse_form if self.choice.wants_coarse_k else None,
            updates=Always() if is_direct else Never(),
        )

    def _k(self, dms: Floats, hermi: int, omega: float | None) -> Floats:
        if self._with_j and self._with_j[0] is dms and self._with_j[1] == hermi and not omega:
            vk, self._with_j = self._with_j[2], None
            return vk
        return self.mf.pyscf_jk(self.mol, dms, hermi, with_j=False, with_k=True, omega=omega)[1]

    def _exchange_gradient(self, dm: Floats) -> Floats:
        is_exact = self.choice.exchange is ExchangeKind.EXACT
        gradient = np.zeros((self.mol.natm, 3))
        for omega, fraction in fits.exchange_ranges(self.mf, with_short_range=not is_exact):
            vk = self.gradients.get_k(self.mol, dm, omega=omega)
            gradient += fraction * self._contracted(vk, dm)
            if getattr(self.gradients, "auxbasis_response", False) and hasattr(vk, "aux"):
                gradient += fraction * np.trace(vk.aux)  # the force on the fitting functions
        return exchange_factor(self.system) * gradient

    def functional(self, grids: Any) -> Term:
        """From `_numint`, whatever that is."""
        mf, ni, is_open = self.mf, self.mf._numint, self.system.spins == 2
        given = self.mol, grids, mf.xc

        def potential_of(dm: Floats) -> tuple[Floats, float]:
            integrate = ni.nr_uks if is_open else ni.nr_rks
            _, energy, matrix = integrate(*given, dm, max_memory=self._free_memory())
            return matrix, energy

        def response_at(dm: Floats, channel: Channel) -> Respond | None:
            if channel.hermi == 2:
                return None
            kernel = ni.cache_xc_kernel1(*given, dm, int(is_open or channel.is_triplet))
            rho, vxc, fxc = kernel
            options = {"rho0": rho, "vxc": vxc, "fxc": fxc, "max_memory": self._free_memory()}
            integrate = ni.nr_uks_fxc if is_open else ni.nr_rks_fxc
            if channel.is_triplet:
                integrate = partial(ni.nr_rks_fxc_st, singlet=False)
                options["fxc"] = 0.5 * fxc
            return lambda trials: integrate(*given, None, trials, hermi=channel.hermi, **options)

        def gradient_of(dm: Floats) -> Floats:
            module = uks if is_open else rks
            collinear = ni._to_numint1c() if mf.istype("GHF") else ni
            functions = module.get_vxc, module.get_vxc_full_response
            return self._on_grid(*functions, collinear, grids, mf.xc, dm)

        return self._term(XC, potential_of, response_at, gradient_of)

    def nonlocal_correlation(self, grids: Any, xc: str) -> Term:
        """The same for VV10."""
        ni, total = self.mf._numint, self.system.total

        def potential_of(dm: Floats) -> tuple[Floats, float]:
            memory = self._free_memory()
            _, energy, matrix = ni.nr_nlc_vxc(self.mol, grids, xc, total(dm), max_memory=memory)
            return matrix, energy

        def response_at(dm: Floats, channel: Channel) -> Respond | None:
            if channel.hermi == 2 or channel.is_triplet:
                return None
            return lambda trials: self.nonlocal_kernel(total(dm), total(trials))

        def gradient_of(dm: Floats) -> Floats:
            functions = rks.get_nlc_vxc, rks.get_nlc_vxc_full_response
            return self._on_grid(*functions, ni, grids, xc, total(dm))

        return self._term(VV10, potential_of, response_at, gradient_of)

    def nonlocal_kernel(self, dm: Floats, trials: Floats) -> Floats:
        """VV10's response, for total densities."""
        respond = import_module("pyscf.hessian.rks").get_vnlc_resp1
        return respond(self.mf, self.mol, dm, trials, self._free_memory())

    def solvent(self) -> Term:
        """Any of PySCF's models, or the user's."""
        model, total = self.mf.with_solvent, self.system.total

        def potential_of(dm: Floats) -> tuple[Floats, float]:
            energy, matrix = (model.e, model.v) if model.frozen else model.kernel(dm)
            return matrix, energy

        def response_at(dm: Floats, channel: Channel) -> Respond | None:
            return (lambda trials: model._B_dot_x(total(trials))) if channel.moves_charge else None

        def gradient_of(dm: Floats) -> Floats:
            if model.frozen:
                raise RuntimeError("a frozen solvent has no forces")
            return model.grad(total(dm))

        return self._term(SOLVENT, potential_of, response_at, gradient_of)

    def _term(
        self,
        name: str,
        potential_of: Callable[[Floats], tuple[Floats, float]],
        response_at: Callable[[Floats, Channel], Respond | None],
        gradient_of: Callable[[Floats], Floats],
    ) -> Borrowed:
        return Borrowed(
            system=self.system,
            name=name,
            potential_of=potential_of,
            response_at=response_at,
            gradient_of=gradient_of,
        )

    def _on_grid(self, fixed: Any, moving: Any, ni: Any, grids: Any, xc: str, dm: Floats) -> Floats:
        """The gradient from the function for a `fixed` grid, or with `grid_response` the other."""
        if grids.coords is None:
            grids.build(with_non0tab=True)
        differentiate = moving if self.gradients.grid_response else fixed
        of_grid, matrices = differentiate(
            ni, self.mol, grids, xc, dm, max_memory=max(2000, self._free_memory())
        )
        gradient = self._contracted(matrices, dm)
        return gradient + of_grid if self.gradients.grid_response else gradient

    def _contracted(self, matrices: Floats, dm: Floats) -> Floats:
        """From derivatives (..., 3, n, n) by the place of each row's function."""
        n = self.mol.nao
        stacks = np.reshape(matrices, (-1, 3, n, n)), np.reshape(dm, (-1, n, n))
        return 2 * self.system.by_atom(np.einsum("sxij,sij->ix", *stacks))

    def _free_memory(self) -> float:
        return self.mf.max_memory - lib.current_memory()[0]
