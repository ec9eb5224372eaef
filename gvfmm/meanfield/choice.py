"""Who computes what: gvfmm, or PySCF and for what reason."""

from dataclasses import dataclass
from typing import Any

from pyscf import gto
from pyscf.dft import rks, rkspu, roks, uks, ukspu
from pyscf.qmmm.itrf import QMMMSCF
from pyscf.scf import ghf, hf, rohf, uhf
from pyscf.scf.smearing import _SmearingSCF
from pyscf.sgx.sgx import _SGXHF, SGX
from pyscf.solvent._attach_solvent import SCFWithSolvent

from gvfmm.exchange import HIGHEST_L
from gvfmm.meanfield import fits, selfcheck
from gvfmm.meanfield.diis import CDIIS
from gvfmm.meanfield.fits import ExchangeKind
from gvfmm.meanfield.grids import has_our_partition
from gvfmm.meanfield.mixins import DISPLACING, is_customised, is_ours, theirs
from gvfmm.meanfield.numint import why_left_to_pyscf
from gvfmm.meanfield.selfcheck import Part
from gvfmm.methods import Adaptive

FEWEST_CHARGES = 40  # for our attraction matrix; PySCF's takes the same time at about 20
FEWEST_FUNCTIONS = 20  # for our iterations; below it an SCF takes a tenth of a second anyway
MOST_WITH_EXCHANGE = 300  # functions, up to which a stored or fitted K costs about as much as XC
FEWEST_CYCLES = 20  # a lower `max_cycle` often ends a run before the anchors have paid

# The versions of `get_veff` whose terms we know
POTENTIALS = {kind.get_veff for kind in (hf.SCF, hf.RHF, uhf.UHF, rohf.ROHF, _SGXHF)}
POTENTIALS |= {kind.get_veff for kind in (rks, uks, roks, rkspu, ukspu, SCFWithSolvent)}
EXACT_BUILDERS = hf.RHF.get_jk, uhf.UHF.get_jk, ghf.GHF.get_jk

Reason = str | None  # why a part is left to PySCF; None if it is ours


@dataclass(frozen=True)
class Choice:
    """For each part that a mean field has, the reason, if any, that it stays PySCF's."""

    reasons: dict[Part, Reason]
    exchange: ExchangeKind | None  # None for a pure functional
    is_stored: bool  # the SCF's J comes with K, from the integrals that PySCF stores
    wants_coarse_k: bool

    def is_ours(self, part: Part) -> bool:
        return part in self.reasons and self.reasons[part] is None


def choose(mf: Any) -> Choice:
    """For an attached mean field, as it is now."""
    has_exchange = fits.has_exchange(mf)
    kind = fits.exchange_kind(mf) if has_exchange else None
    is_stored = fits.stores_integrals(mf, with_k=has_exchange)
    reasons = {Part.J: why_not_j(mf, mf.mol), Part.HCORE: why_not_hcore(mf, mf.mol)}
    k_dominates = kind is not None and _exchange_dominates(mf, kind, is_stored)
    wants_coarse_k = False
    if kind is not None:
        no_grid = why_not_k_on_a_grid(mf)
        reasons[Part.EXCHANGE] = no_grid if kind is ExchangeKind.SEMINUMERICAL else "your choice"
        wants_coarse_k = k_dominates and not no_grid
    if mf.istype("KohnShamDFT"):
        reasons[Part.WEIGHTS] = _why_not_weights(mf)
        for part in (Part.XC, Part.RESPONSE, *[Part.VV10] * mf.do_nlc()):
            reasons[part] = why_not_quadrature(mf, part)
    if "with_solvent" in vars(mf):
        reasons[Part.SOLVENT] = None if is_ours(type(mf.with_solvent)) else "this solvent"
    reasons[Part.POTENTIAL] = reasons[Part.J] or _why_no_sum_of_terms(mf, kind, reasons)
    reasons[Part.ITERATIONS] = _why_not_coarse(mf, reasons, k_dominates, wants_coarse_k)
    return Choice(reasons, kind, is_stored, wants_coarse_k)


def sources(mf: Any) -> dict[str, str]:
    """The choice in words, for the log."""
    choice = choose(mf)

    def source(part: Part, ours: str = "gvfmm", theirs: str = "PySCF") -> str:
        reason = choice.reasons[part]
        return f"{theirs}, for {reason}" if reason else ours

    lines = {"J": source(Part.J, f"gvfmm, {mf._planner.method}")}
    if choice.is_stored and choice.is_ours(Part.J):
        lines["J"] = "PySCF, with the integrals that it stores"
    if choice.exchange is ExchangeKind.SEMINUMERICAL:
        lines["K"] = source(Part.EXCHANGE, "gvfmm, sgx_fit", "PySCF, sgx_fit")
    elif choice.exchange is not None:
        is_exact = choice.exchange is ExchangeKind.EXACT
        lines["K"] = fits.users_integrals(mf) or f"PySCF, {'exact' if is_exact else 'density_fit'}"
    if has_own_get_jk(mf):
        lines = dict.fromkeys(lines, "your get_jk")
    lines["Nuclear attraction"] = source(Part.HCORE)
    lines["Potential"] = source(Part.POTENTIAL, "gvfmm, as a sum of terms")
    lines["Iterations"] = source(Part.ITERATIONS, "gvfmm, coarse and fine")
    names = {
        Part.WEIGHTS: "Grid weights",
        Part.XC: "XC quadrature",
        Part.RESPONSE: "XC response kernels",
        Part.VV10: "VV10",
        Part.SOLVENT: "Solvent",
    }
    return lines | {name: source(part) for part, name in names.items() if part in choice.reasons}


def why_not_j(mf: Any, mol: gto.Mole) -> Reason:
    """For J from the engine."""
    if mol.omega:
        return "a molecule with omega"
    if attribute := fits.users_integrals(mf):
        return f"your {attribute}"
    return _checked(Part.J)


def why_not_k_on_a_grid(mf: Any) -> Reason:
    """For the K of `sgx_fit()`, and for a coarse one beside any other."""
    if not mf._planner.quadrature:
        return "quadrature=False"
    if mf.istype("GHF"):
        return "generalised spin"
    if mf.mol.omega or fits.users_integrals(mf):
        return "integrals other than the molecule's"
    if mf.mol._bas[:, gto.ANG_OF].max(initial=0) > HIGHEST_L:
        return "this basis"
    is_sgx = fits.fitting(mf) == fits.SGX_FIT
    if is_sgx and (type(mf.with_df) is not SGX or "get_jk" in vars(mf.with_df)):
        return "this with_df"
    return _checked(Part.EXCHANGE)


def why_not_quadrature(mf: Any, part: Part = Part.XC) -> Reason:
    """For the functional, its response or VV10."""
    if not mf._planner.quadrature:
        return "quadrature=False"
    if mf.istype("GHF"):
        return "generalised spin"
    return why_left_to_pyscf(mf._numint, mf.mol, mf.xc, part)


def why_not_hcore(mf: Any, mol: gto.Mole) -> Reason:
    """For the matrix of the attraction."""
    mm_mol = mm_charges(mf)
    if not mf._planner.quadrature:
        return "quadrature=False"
    if "get_hcore" in vars(mf) or theirs(mf, "get_hcore") - {QMMMSCF.get_hcore, hf.SCF.get_hcore}:
        return "this get_hcore"
    if mol.natm + (mm_mol.natm if mm_mol else 0) < FEWEST_CHARGES:
        return "so few charges"
    is_smeared = mm_mol is not None and getattr(mm_mol, "charge_model", None) != "point"
    if is_smeared or mol.omega or not has_point_nuclei(mol):
        return "charges that are not points"
    return _checked(Part.HCORE)


def has_own_get_jk(mf: Any) -> bool:
    """Whether code other than PySCF's and ours builds J and K."""
    classes = (c for c in type(mf).__mro__ if not is_ours(c) and c.__name__ not in DISPLACING)
    builder = next(vars(c)["get_jk"] for c in classes if "get_jk" in vars(c))
    return "get_jk" in vars(mf) or builder not in EXACT_BUILDERS


def has_point_nuclei(mol: gto.Mole) -> bool:
    """Whether the nuclei attract as points, apart from an ECP; `pseudo=` smears them."""
    return not mol._pseudo and gto.NUC_GAUSS not in mol._atm[:, gto.NUC_MOD_OF]


def mm_charges(mf: Any) -> gto.Mole | None:
    """The surroundings in a QM/MM calculation."""
    return mf.mm_mol if isinstance(mf, QMMMSCF) else None


def _why_not_weights(mf: Any) -> Reason:
    if not mf._planner.quadrature:
        return "quadrature=False"
    return None if has_our_partition(mf.grids) else "these grids"


def _exchange_dominates(mf: Any, kind: ExchangeKind, is_stored: bool) -> bool:
    if kind is ExchangeKind.SEMINUMERICAL or mf.mol.nao > MOST_WITH_EXCHANGE:
        return True
    is_separated = fits.exchange_operator(mf).attenuated
    return not (kind is ExchangeKind.FITTED or (is_stored and not is_separated))


def _why_no_sum_of_terms(mf: Any, kind: ExchangeKind | None, reasons: dict[Part, Reason]) -> Reason:
    """Without one, PySCF adds up the matrices that `get_jk` and `_numint` give it."""
    if mf.istype("GHF"):
        return "generalised spin"
    if theirs(mf, "get_veff") - POTENTIALS or is_customised(mf, "get_jk", "get_j", "get_k"):
        return "a potential that you have changed"
    if kind is ExchangeKind.SEMINUMERICAL and reasons[Part.EXCHANGE]:
        return "its own sgx_fit()"
    return _checked(Part.POTENTIAL)


def _why_not_coarse(
    mf: Any, reasons: dict[Part, Reason], k_dominates: bool, wants_coarse_k: bool
) -> Reason:
    if not mf._planner.coarse:
        return "coarse=False"
    is_dft = Part.XC in reasons
    if (is_dft and reasons[Part.XC]) or not (is_dft or wants_coarse_k):
        return "a mean field without our quadrature"
    if not isinstance(mf._planner.method, Adaptive):
        return "a J that has no tolerance"
    if mf.mol.nao < FEWEST_FUNCTIONS:
        return "so small a molecule"
    if mf.max_cycle < FEWEST_CYCLES:
        return "so few cycles"
    sgx = mf.with_df if fits.fitting(mf) == fits.SGX_FIT and Part.EXCHANGE in reasons else None
    if sgx and sgx.grids_level_i != sgx.grids_level_f:
        return "an sgx_fit() that changes grids by itself"
    if k_dominates and not wants_coarse_k:
        return "an exchange that takes most of a cycle, and has no coarse form"
    if _has_own_solver(mf):
        return "a solver that you have changed"
    if is_customised(mf, "get_veff", "energy_elec", "energy_tot") or wraps_quadrature(mf):
        return "a potential or an energy that you have changed"
    return reasons[Part.POTENTIAL] or _checked(Part.ITERATIONS)


def wraps_quadrature(mf: Any) -> bool:
    """Whether the user has put a sum of their own on `_numint`, which must then be called."""
    return any(name.startswith("nr_") for name in getattr(vars(mf).get("_numint"), "__dict__", ()))


def _has_own_solver(mf: Any) -> bool:
    """Such code may remember earlier cycles in ways that a new anchor would upset."""
    test = getattr(mf.check_convergence, "__func__", mf.check_convergence)
    return (
        "_scf" in vars(mf)
        or theirs(mf, "scf") != {hf.SCF.scf}
        or is_customised(mf, "get_fock", "get_occ")
        or test not in (None, getattr(_SmearingSCF, "check_convergence", None))
        or not isinstance(mf.diis, bool | int | None)
        or (bool(mf.diis) and mf.DIIS is not CDIIS)
        or not hf.TIGHT_GRAD_CONV_TOL
    )


def _checked(part: Part) -> Reason:
    return None if selfcheck.passes(part) else "a failed self-check"
