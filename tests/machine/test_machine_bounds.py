"""`GVFMM_CHECK_BOUNDS=1`: each access passes at the edge of its array and raises past it."""

import re
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, scf

import gvfmm
from gvfmm.engine.near import field
from gvfmm.engine.near.unrolled import contraction_routine
from gvfmm.engine.smooth.columns import column_routine
from gvfmm.gaussians.boys import RADIAL
from gvfmm.machine import simd, tiles
from gvfmm.machine.bounds import CHECK_BOUNDS
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES, advance, read, window
from tests.routed import Routed

pytestmark = pytest.mark.skipif(not CHECK_BOUNDS, reason="run by `make test-bounds`")

N = 4 * LANES
FOUR = (1.0, 1.0, 1.0, 1.0)


def set_item(a, k):
    a[k] = 1.0


def add_to_element(a, k):
    a[1, k] += 1.0


def gather(a, rows, k):
    rows[LANES - 1] = k
    return simd.total(simd.gather(a, 4, rows, 0, 0)[3])


def scatter(a, rows, k):
    rows[LANES - 1] = k
    simd.scatter(a, 4, rows, 0, 0, FOUR)


@simd.instruction(simd.types.float64)
def third_of_a_window(builder, data, element):
    place = window(builder, advance(builder, data, element), 3)
    return read(builder, advance(builder, place, 2), data.pointer.type.pointee)


def add_dots(a, _, k):
    return simd.total(tiles.add_dots(tiles.empty_tile(0.0), a, 0, a, k, 0, 2)[0])


def add_totals(triangle, column):
    """To the element [3, 3], which is the tenth."""
    tiles.add_totals(triangle, THREES, 0, column, 1.0, tiles.empty_tile(1.0))


THREES, SEVENS, SINGLES = np.full(8, 3), np.full(8, 7), np.zeros(N, np.float32)
totals = inner(add_totals)
first_of_row = inner(lambda a, k: a[k, 0])

# A function of (floats, int32, k), and the last k that is inside. Both arrays hold N elements.
ACCESSES = {
    "item": (lambda a, _, k: a[k], N - 1),
    "unsigned item": (lambda a, _, k: a[np.uint64(k)], N - 1),
    "slice stop": (lambda a, _, k: len(a[:k]), N),
    "slice start": (lambda a, _, k: len(a[k:]), N),
    "item of a slice": (lambda a, _, k: a[2:5][k], 2),
    "item of a tuple": (lambda a, _, k: FOUR[k], 3),
    "load": (lambda a, _, k: simd.total(simd.load(a, k)), N - LANES),
    "load_as_doubles": (lambda a, _, k: simd.total(simd.load_as_doubles(SINGLES, k)), N - LANES),
    "get": (lambda a, _, k: simd.total(simd.get(a, k)), 3),
    "put": (lambda a, _, k: simd.put(a, k, 1.0), 3),
    "add": (lambda a, _, k: simd.add(a, k, 1.0), 3),
    "peek": (lambda _, i, k: simd.peek(i, k), N - 1),
    "put_truncated": (lambda _, i, k: simd.total(simd.put_truncated(i, k, 1.5)), 3),
    "gather": (gather, LANES - 1),
    "gather's indices": (lambda a, i, k: simd.total(simd.gather(a, 4, i, k, 0)[0]), 3),
    "gather's column": (lambda a, i, k: simd.total(simd.gather(a, 4, i, 0, k)[0]), N - 4),
    "scatter": (scatter, LANES - 1),
    "scatter's indices": (lambda a, i, k: simd.scatter(a, 4, i, k, 0, FOUR), 3),
    "scatter's column": (lambda a, i, k: simd.scatter(a, 4, i, 0, k, FOUR), N - 4),
    "append_less": (lambda _, i, k: simd.append_less(1.0, 0.0, 0, i, k), N - LANES),
    "address": (lambda a, _, k: simd.address(a, k), N),
    "combine_rows": (lambda a, _, k: tiles.combine_rows(a, a, k, 0, 2, a, 0), 4 - tiles.SPAN),
    "its scalars": (lambda a, _, k: tiles.combine_rows(a[k:], a, 0, 0, 2, a, 0), N - 12),
    "its output": (lambda a, _, k: tiles.combine_rows(a, a, 0, 0, 2, a, k), 4 - tiles.SPAN),
    "add_dots": (add_dots, 2),
    "add_totals": (lambda a, _, k: totals(a, k), 6),
    "add_totals' triangle": (lambda a, _, k: totals(a[k:], 0), N - 10),
    "prefetch_totals": (lambda a, _, k: tiles.prefetch_totals(a, THREES, 0, k), 6),
    "prefetch": (lambda a, _, k: tiles.prefetch(a, k), N - 1),
    "get_as": (lambda a, _, k: simd.total(simd.get_as(a, a, k, 1, 0)), 3),
    "get_as, singles": (lambda a, _, k: simd.largest(simd.get_as(SINGLES, a, k, 1, 0)), 1),
    "get, singles": (lambda a, _, k: simd.largest(simd.get(SINGLES, k)), 1),
    "swap_rows": (lambda a, _, k: tiles.swap_rows(a, 0, k), LANES - 1),
    "gather_rows": (lambda a, _, k: tiles.gather_rows(a, 0, SEVENS, k, 1, a), 2),
    "gather_rows' output": (lambda a, _, k: tiles.gather_rows(a, 0, SEVENS, 0, 1, a[k:]), N - 6),
    "prefetch_rows": (lambda a, _, k: tiles.prefetch_rows(a, 0, SEVENS, k, 0, 1), 2),
    "a new instruction": (lambda a, _, k: third_of_a_window(a, k), N - 3),
}


def assert_edges(run, last):
    run(0)
    run(last)
    for k in (last + 1, -1):
        with pytest.raises(IndexError, match=r"test_machine_bounds.py, line \d+"):
            run(k)


@pytest.mark.parametrize("name", ACCESSES)
def test_an_access_raises_just_past_either_end(name):
    function, last = ACCESSES[name]
    compiled = kernel(function)
    assert_edges(lambda k: compiled(np.zeros(N), np.zeros(N, np.int32), k), last)


def test_every_instruction_on_arrays_is_listed():
    source = "\n\n\n".join(path.read_text() for path in Path(simd.__file__).parent.glob("*.py"))
    bodies = re.findall(r"@instruction.*?\ndef (\w+)(.*?)(?:\n\n\n|$)", source, re.DOTALL)
    on_arrays = {
        name for name, body in bodies if re.search(r"(advance|_slot|_places?|_rows)\(", body)
    }
    assert len(on_arrays) > 10 and on_arrays <= set(ACCESSES)


def test_nothing_outside_machine_compiles_or_follows_a_pointer_itself():
    paths = [p for p in Path(gvfmm.__file__).parent.rglob("*.py") if p.parent.name != "machine"]
    unchecked = r"\b(n?jit|cfunc|intrinsic|inttoptr|gep)\(|@(numba\.|n?jit|intrinsic)|\.pointer\b"
    assert len(paths) > 20 and not [
        path for path in paths if re.search(unchecked, path.read_text())
    ]


@pytest.mark.parametrize(
    "function, shape",
    [
        (set_item, (3,)),
        (add_to_element, (3, 3)),  # the next row is there, and must not be reached
        (lambda a, k: a[k][0], (3, 3)),
        (lambda a, k: a[k, -1], (3, 3)),
        (lambda a, k: len(a[0, : k + 1 if k >= 0 else k]), (3, 3)),
        (lambda a, k: simd.peek(a[1], k), (3, 3)),
        (lambda a, k: first_of_row(a, k), (3, 3)),
    ],
)
def test_each_axis_and_row_has_its_own_ends(function, shape):
    compiled = kernel(function)
    assert_edges(lambda k: compiled(np.zeros(shape), k), 2)


def test_a_written_negative_index_counts_from_the_end():
    compiled = kernel(lambda a: a[-2] + len(a[1:-1]))
    assert compiled(np.arange(5.0)) == 6
    with pytest.raises(IndexError):
        compiled(np.zeros(1))


def test_a_vector_does_not_fit_in_a_shorter_array():
    with pytest.raises(IndexError):
        kernel(lambda a: simd.put(a, 0, 1.0))(np.zeros(LANES - 1))


@pytest.mark.parametrize(
    "function, message",
    [(lambda a: a.flat[9], "cannot be checked"), (lambda a: simd.peek(a[::2], 0), "contiguous")],
)
def test_what_cannot_be_checked_does_not_compile(function, message):
    with pytest.raises(TypeError, match=message):
        kernel(function)(np.zeros(4))


@kernel
def call_columns(routine, field, x, y, mixed):
    simd.call(
        routine, simd.address(field, 0), simd.address(x, 0), simd.address(y, 0),
        simd.address(mixed, 0), 2 * LANES, 6 * LANES, 2 * LANES, 3, 2,
    )  # fmt: skip


@kernel
def call_contraction(routine, offsets, radial, own, density, potential, sums):
    simd.call(
        routine, 2, simd.address(offsets, 0), simd.address(radial, 0), simd.address(own, 0),
        simd.address(density, 0), simd.address(potential, 0), simd.address(sums, 0),
    )  # fmt: skip


def assert_each_array_is_needed_whole(caller, routine, arrays, file):
    caller(routine.address, *arrays)
    for k, array in enumerate(arrays):
        with pytest.raises(IndexError, match=file):
            caller(routine.address, *arrays[:k], array[:-1], *arrays[k + 1 :])


def test_routines_called_by_address_check_every_array():
    arrays = [*map(np.zeros, (12 * LANES, 2 * LANES + 2, 2 * LANES + 3, 6 * LANES))]
    for gathers in 0, 1:
        routine = column_routine(1, gathers)
        assert_each_array_is_needed_whole(call_columns, routine, arrays, "columns.py")
    offsets = np.arange(0, 8 * LANES, 4, dtype=np.int32)
    sizes = 2 * (RADIAL + 5) * LANES, 4, 8 * LANES, 8 * LANES, 4 * LANES
    arrays, routine = [offsets, *map(np.zeros, sizes)], contraction_routine(1, 1, 0)
    assert_each_array_is_needed_whole(call_contraction, routine, arrays, "unrolled.py")


def test_a_list_of_candidates_with_one_place_for_each_bundle_is_too_small(monkeypatch):
    """Near bundles are listed a second time before they are filtered out."""
    cube = [(("Cl", "Na")[sum(p) % 2], 2.65 * np.array(p)) for p in np.ndindex(2, 2, 2)]
    mol = gto.M(atom=cube, basis="6-31+g", verbose=0)
    coulomb, dm = gvfmm.Coulomb(mol, Routed(1e-8, "tree")), scf.hf.init_guess_by_minao(mol)
    assert coulomb.energy(dm) == pytest.approx(2009.567516432, abs=1e-8)  # PySCF's
    (stage,) = coulomb._plan()._stages.kept.values()
    whole, short = field.Candidates, len(stage.field.tree.bundles.leaf) + 2 * LANES
    monkeypatch.setattr(field, "Candidates", lambda bundle, *rest: whole(bundle[:short], *rest))
    with pytest.raises(IndexError, match="screening.py"):
        coulomb.energy(dm)
