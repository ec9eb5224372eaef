import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, gto
from pyscf.dft import gen_grid, radi

from gvfmm.grid import build_grid, can_partition
from gvfmm.grid.ordering import compact_order
from molecules import alkane
from tests.campaign.quadrature import share_error

SCHEMES = [gen_grid.original_becke, gen_grid.stratmann, gen_grid.becke_lko]
MIXED = "Cs 0 0 0; H 0 0 2.4; ghost-O 2 1 0; F 3 -2 1; He 30 0 0; H1 3 -2 1.9; Li -3 0 0"


def both(mol, sort_grids=True, **options):
    theirs = dft.Grids(mol).set(atom_grid=(20, 50)).set(**options)
    ours = build_grid(copy.copy(theirs), with_non0tab=True, sort_grids=sort_grids, threads=2)
    return ours, theirs.build(with_non0tab=True, sort_grids=sort_grids)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"radii_adjust": radi.becke_atomic_radii_adjust, "atomic_radii": radi.COVALENT_RADII},
        {"radii_adjust": None, "sort_grids": False},
        {"atomic_radii": None, "prune": None, "radi_method": radi.mura_knowles},
        {"atom_grid": {"H1": (7, 74)}, "level": 0, "alignment": 0},
    ],
)
def test_the_grid_is_pyscfs(scheme, options):
    mol = gto.M(atom=MIXED, basis="def2-svp", ecp={"Cs": "def2-svp"}, spin=None, verbose=0)
    ours, theirs = both(mol, becke_scheme=scheme, **options)
    for name in ("coords", "atm_idx", "quadrature_weights", "non0tab", "screen_index"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), strict=True)
    assert share_error(ours, theirs) < 2e-12


@pytest.mark.parametrize("scheme", SCHEMES)
def test_products_that_end_early_in_a_long_chain(scheme):
    ours, theirs = both(alkane(16).to_pyscf("sto-3g"), becke_scheme=scheme, atom_grid=(12, 14))
    assert share_error(ours, theirs) < 5e-12


@pytest.mark.parametrize("scheme", [gen_grid.original_becke, gen_grid.becke_lko])
def test_distant_cells_in_a_cluster_of_large_and_small_atoms(scheme):
    rng = np.random.default_rng(0)
    places = 4.0 * np.array(list(np.ndindex(3, 4, 5))) + rng.normal(size=(60, 3)) / 2
    atoms = list(zip(rng.choice(["H", "K", "F"], 60), places, strict=True))
    mol = gto.M(atom=atoms, unit="bohr", spin=None)
    ours, theirs = both(
        mol, becke_scheme=scheme, radii_adjust=radi.becke_atomic_radii_adjust, atom_grid=(15, 26)
    )
    assert share_error(ours, theirs) < 5e-12


def test_no_threads_is_an_error_and_not_a_grid_of_zeros():
    with pytest.raises(ValueError, match="threads"):
        build_grid(dft.Grids(gto.M(atom="Ne")), threads=0)


def test_one_atom_owns_all_of_space():
    ours, _ = both(gto.M(atom="Ne"))
    np.testing.assert_array_equal(ours.weights, ours.quadrature_weights)


def test_weights_do_not_depend_on_the_thread_count():
    grids = dft.Grids(alkane(3).to_pyscf("sto-3g")).set(level=0)
    one, five = (build_grid(grids, threads=n).weights for n in (1, 5))
    np.testing.assert_array_equal(one, five)


@pytest.mark.parametrize(
    "options",
    [
        {"becke_scheme": lambda g: g},
        {"radii_adjust": lambda mol, radii: lambda i, j, g: g},
        {"get_partition": lambda *arguments: None},
    ],
)
def test_other_partitions_are_left_to_pyscf(options):
    grids = dft.Grids(gto.M(atom="He")).set(**options)
    assert not can_partition(grids)
    with pytest.raises(ValueError, match="only PySCF"):
        build_grid(grids)


def test_atoms_at_one_place_are_named():
    mol = gto.M(atom="He 0 0 0; He 0 0 2; ghost-He 0 0 2")
    with pytest.raises(ValueError, match="atoms 1 and 2 are at the same place"):
        build_grid(dft.Grids(mol))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 300), st.integers(1, 40), st.integers(1, 1000), st.integers(1, 3))
def test_points_on_a_line_are_split_into_intervals(n, size, values, threads):
    points = np.zeros((n, 3))
    points[:, n % 3] = np.random.default_rng(n).integers(values, size=n)
    order = compact_order(points, size, threads)
    assert sorted(order) == list(range(n))
    line = points[order, n % 3]
    assert all(line[:cut].max() <= line[cut:].min() for cut in range(size, n, size))
