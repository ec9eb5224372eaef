"""On a PySCF or numba that we have not tested, check each replacement before its first use.

We replace formulas of PySCF's, and a later release may add a term to one. So each part is computed
for a tiny molecule with and without `attach`. Where the two differ, that part is left to PySCF.
"""

import threading
import warnings
from collections.abc import Callable
from enum import Enum
from importlib import import_module
from typing import Any

import numba
import numpy as np
import pyscf
from numpy.typing import NDArray
from pyscf import dft, gto, lib, qmmm, scf
from pyscf.sgx import sgx_fit

import gvfmm

TESTED = {pyscf: "2.15.1", numba: "0.68.1"}  # those of constraints.txt
AGREEMENT = 1e-8  # in atomic units, with `tol` a hundredth of that
ORBITALS, CHARGES, GUESSED = 200, 40, 400  # enough for our diagonalisation, attraction and guess


class Part(Enum):
    """What we compute in PySCF's place."""

    J = "Coulomb matrix"
    POTENTIAL = "sum of the potential's terms"
    HCORE = "core Hamiltonian"
    WEIGHTS = "grid weights"
    XC = "exchange-correlation quadrature"
    RESPONSE = "response kernel"
    VV10 = "nonlocal correlation"
    EXCHANGE = "seminumerical exchange"
    SOLVENT = "solvent"
    CHARGES = "forces on QM/MM charges"
    DIIS = "DIIS"
    EIGH = "diagonalisation"
    GUESS = "initial guess"
    ITERATIONS = "iterations"
    GRADIENT = "nuclear gradient"
    EXCITED = "solver for excited states"
    HESSIAN = "Hessian"


Attach = Callable[[Any], Any]  # `gvfmm.attach`, or a function that changes nothing

_verdicts: dict[Part, bool] = {}
_lock = threading.RLock()


def passes(part: Part) -> bool:
    """Whether our version of `part` may be used. The first refusal comes with a warning."""
    if all(package.__version__ == version for package, version in TESTED.items()):
        return True
    with _lock:
        if part not in _verdicts:
            _verdicts[part] = True  # for the probe itself
            try:
                fault = _fault(PROBES[part])
            finally:
                del _verdicts[part]
            _verdicts[part] = fault is None
            if fault:
                found = " and ".join(f"{p.__name__} {p.__version__}" for p in TESTED)
                message = f"with {found}, gvfmm leaves the {part.value} to PySCF: {fault}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        return _verdicts[part]


def _fault(probe: Callable[[Attach], Any]) -> str | None:
    try:
        ours, theirs = probe(lambda mf: gvfmm.attach(mf, AGREEMENT / 100)), probe(lambda mf: mf)
        difference = np.abs(np.subtract(ours, theirs)).max()
    except Exception as error:  # whatever has changed, PySCF's own code is the safe choice
        return f"a small test raised {error!r}"
    return None if difference < AGREEMENT else f"in a small test they differ by {difference:.0e}"


def _radical() -> gto.Mole:
    """With a core potential and no symmetry, so that few terms vanish."""
    atoms = "P 0 0 0; H 0.1 1.0 1.0; H 0 -1.1 0.9"
    return gto.M(atom=atoms, basis="lanl2dz", ecp={"P": "lanl2dz"}, spin=1, verbose=0)


def _embedded(mf: Any) -> Any:
    places, charges = np.split(np.random.default_rng(0).uniform(2, 4, (CHARGES, 4)), [3], axis=1)
    return qmmm.mm_charge(mf, places, charges[:, 0] - 3)


def _kohn_sham() -> Any:
    mf = dft.UKS(_radical(), xc="pbe").set(chkfile=None)
    mf.grids.level = 0
    return mf


def _orbitals() -> dict[str, Any]:
    mf = scf.UHF(_radical())
    energies, orbitals = mf.eig([mf.get_hcore()] * 2, mf.get_ovlp())
    return {"mo_energy": energies, "mo_coeff": orbitals, "mo_occ": mf.get_occ(energies, orbitals)}


def _density() -> NDArray:
    return scf.UHF(_radical()).set(**_orbitals()).make_rdm1()


def _symmetric(count: int, n: int) -> NDArray:
    matrices = np.random.default_rng(0).normal(size=(count, n, n))
    return matrices + matrices.swapaxes(1, 2)


def _j(attach: Attach) -> Any:
    mf = attach(scf.UHF(_radical()).set(max_memory=0))  # so that no integrals are stored
    return mf.get_j(dm=_density())


def _potential(attach: Attach) -> Any:
    with_u = import_module("pyscf.dft.ukspu").UKSpU(_radical(), "camb3lyp", ["H 1s"], [4.0])
    with_u.grids.level = 0
    values, dm = list[Any](), _density()
    for plain in (scf.UHF(_radical()), with_u.PCM()):
        mf = attach(plain.set(max_memory=0))
        values += [mf.get_fock(dm=dm), mf.energy_tot(dm)]
    return np.concatenate([np.ravel(value) for value in values])


def _weights(attach: Attach) -> Any:
    """Also of the grid of `sgx_fit()`, with an atom so far off that Laqua's limit matters."""
    mol = _radical() + gto.M(atom="He 0.3 3.2 1.0", basis="sto-3g", verbose=0)
    mf = attach(sgx_fit(scf.UHF(mol)))
    mf.with_df.set(grids_level_i=0, grids_thrd=1e-6)
    return np.r_[attach(_kohn_sham()).grids.build().weights, mf.build().with_df.grids.weights]


def _xc(attach: Attach) -> Any:
    mf, dm = attach(_kohn_sham()), _density()
    total = mf._numint.nr_rks(mf.mol, mf.grids.build(), mf.xc, dm[0] + dm[1])
    spins = mf._numint.nr_uks(mf.mol, mf.grids, mf.xc, dm)
    return np.concatenate([np.ravel(value) for value in (*total, *spins)])


def _response(attach: Attach) -> Any:
    mf, dm = attach(_kohn_sham()).set(**_orbitals()), _density()
    spins = mf.gen_response(hermi=1)(dm / 10)
    given = mf.mol, mf.grids, mf.xc, dm[0] + dm[1], dm[1] / 10
    return np.array([*spins, mf._numint.nr_rks_fxc(*given), mf._numint.nr_rks_fxc_st(*given)])


def _vv10(attach: Attach) -> Any:
    mf = attach(_kohn_sham().set(nlc="vv10")).set(**_orbitals())
    mf.nlcgrids.level = 0
    veff = mf.get_veff()
    return np.r_[veff.exc, np.ravel(veff), mf.nuc_grad_method().kernel().ravel()]


def _exchange(attach: Attach) -> Any:
    values, dm = list[Any](), _density()
    for pjs in (False, True):
        mf = attach(sgx_fit(scf.UHF(_radical()), pjs=pjs)).set(direct_scf_tol=1e-20)
        mf.with_df.set(
            grids_level_i=0, grids_level_f=0, sgx_tol_energy=None, sgx_tol_potential=None
        )
        values += [mf.build().get_k(dm=dm), mf.get_k(dm=dm, omega=0.4)]
    return np.array(values)


def _solvent(attach: Attach) -> Any:
    values, dm = list[Any](), _density().sum(axis=0)
    for method in ("C-PCM", "COSMO", "IEF-PCM", "SS(V)PE", "SMD"):
        mf = attach(scf.UHF(_radical()))
        solvent = (mf.SMD() if method == "SMD" else mf.PCM()).with_solvent
        solvent.set(method=method, solvent="ethanol", lebedev_order=9)
        values += [*solvent.kernel(dm), solvent._B_dot_x(dm), solvent.grad(dm)]
    return np.concatenate([np.ravel(value) for value in values])


def _charges(attach: Attach) -> Any:
    return attach(_embedded(scf.UHF(_radical()))).nuc_grad_method().grad_hcore_mm(_density()[0])


def _diis(attach: Attach) -> Any:
    mf, dm = attach(scf.UHF(_radical())), _density()
    overlap = mf.get_ovlp()
    diis = mf.DIIS(mf, Corth=scf.hf.check_linear_dependency(overlap))
    focks = _symmetric(6, len(overlap)).reshape(3, *dm.shape)
    return [diis.update(overlap, lib.tag_array(dm), fock) for fock in focks]


def _eigh(attach: Attach) -> Any:
    (h,), unit = _symmetric(1, ORBITALS), np.eye(ORBITALS)
    return np.vstack(attach(scf.UHF(_radical()))._eigh(h, 4 * unit, False, unit / 2))


def _guess(attach: Attach) -> Any:
    shells = [[2, [exponent, 1.0]] for exponent in 0.3 * 2.0 ** np.arange(GUESSED // 20)]
    atoms = "Fe 0 0 0; O 0 0.1 1.7; O 1.8 0 0; H 0 -1.6 0.2"
    mol = gto.M(atom=atoms, basis=("sto-3g", shells), spin=1, verbose=0)
    return attach(scf.UHF(mol)).init_guess_by_minao()


def _iterations(attach: Attach) -> Any:
    mol = gto.M(atom="O 0 0 0; H 0.1 0.8 0.6; H 0 -0.8 0.5", basis="aug-cc-pvdz", verbose=0)
    mf = dft.RKS(mol).set(conv_tol=1e-11, chkfile=None)
    mf.grids.level = 1
    return attach(mf).kernel()


def _gradient(attach: Attach) -> Any:
    return attach(_embedded(_kohn_sham())).set(**_orbitals()).nuc_grad_method().kernel()


def _excited(attach: Attach) -> Any:
    mol = gto.M(atom="O 0 0 0; H 0.1 0.8 0.6; H 0 -0.8 0.5", basis="aug-cc-pvdz", verbose=0)
    values = list[Any]()
    for xc, method in (("pbe", "TDDFT"), ("pbe0", "TDDFT"), ("pbe", "TDA")):
        mf = dft.RKS(mol, xc=xc).set(conv_tol=1e-11, chkfile=None)
        mf.grids.level = 0
        td = getattr(attach(mf.run().reset()), method)().run(nstates=1, conv_tol=1e-7)
        values += [td.e, td.oscillator_strength() / 100]  # whose error is of first order
    return np.concatenate(values)


def _hessian(attach: Attach) -> Any:
    mf = scf.UHF(_radical()).set(conv_tol=1e-12, chkfile=None)
    return attach(mf).run().Hessian().kernel() / 1e3  # PySCF's response has only six digits


PROBES: dict[Part, Callable[[Attach], Any]] = {
    Part.J: _j,
    Part.POTENTIAL: _potential,
    Part.HCORE: lambda attach: attach(_embedded(scf.UHF(_radical()))).get_hcore(),
    Part.WEIGHTS: _weights,
    Part.XC: _xc,
    Part.RESPONSE: _response,
    Part.VV10: _vv10,
    Part.EXCHANGE: _exchange,
    Part.SOLVENT: _solvent,
    Part.CHARGES: _charges,
    Part.DIIS: _diis,
    Part.EIGH: _eigh,
    Part.GUESS: _guess,
    Part.ITERATIONS: _iterations,
    Part.GRADIENT: _gradient,
    Part.EXCITED: _excited,
    Part.HESSIAN: _hessian,
}
