"""The driver: its threads, its order, and its memory."""

import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, gto

from gvfmm.grid import Grid, build_grid, driver
from gvfmm.machine.model import ideal_cores
from gvfmm.xc import Quadrature

NI = dft.numint.NumInt()
WATER = gto.M(atom="O 0 0 0; H 0 0.76 0.59; H 0.1 -0.76 0.6", basis="6-31g*", verbose=0)


class Listing:
    """Each block holds its task's number. The result is all blocks, as they were added."""

    def __init__(self, sizes, space_size=0):
        self.sizes, self.space_size = np.array(sizes, int), space_size
        self.result, self.spaces, self.waves = [], 0, 0

    def make_space(self, memory):
        self.spaces += 1
        return threading.Lock()

    def fill(self, task, space, block):
        assert space.acquire(blocking=False)
        block[:] = task
        space.release()

    def add(self, first, places, pool, share):
        if share.rank == 0:
            self.result += pool[: places[-1]].tolist()
            self.waves += 1

    def is_complete(self):
        return self.result == np.repeat(np.arange(len(self.sizes)), self.sizes).tolist()


def water():
    grids = build_grid(dft.Grids(WATER).set(level=4))
    return grids, np.asarray(dft.RKS(WATER).get_init_guess())


@pytest.fixture
def small_pool(monkeypatch):
    for name in "_POOL", "_POOL_PER_THREAD", "_KEPT", "_KEPT_PER_THREAD":
        monkeypatch.setattr(driver, name, 0)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.integers(0, 30), max_size=60), st.integers(1, 9))
def test_every_block_is_added_once_and_in_order(sizes, threads):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "_POOL", 0)
        patch.setattr(driver, "_POOL_PER_THREAD", 0)
        driver.Driver(threads).integrate(listing := Listing(sizes))
    assert listing.is_complete() and listing.spaces <= threads


def test_short_memory_takes_fewer_threads_and_none_is_refused(monkeypatch):
    monkeypatch.setattr("gvfmm.machine.memory._tightest", lambda: (10**9, ""))
    with ideal_cores():  # on which every thread gets a task
        driver.Driver(64).integrate(listing := Listing([5] * 100, space_size=24 * 10**6))
    assert listing.is_complete() and listing.spaces == 3
    with pytest.raises(MemoryError, match="quadrature"):
        driver.Driver(64).integrate(Listing([5] * 100, space_size=2 * 10**8))


def test_64_threads_work_at_once_and_give_pyscfs_sum():
    grids, dm = water()
    together, seen = threading.Barrier(64, timeout=60), set()

    class Meeting(dft.numint.NumInt):
        def eval_xc_eff(self, *arguments, **options):
            if len(seen) < 64:
                seen.add(threading.get_ident())
                together.wait()
            return super().eval_xc_eff(*arguments, **options)

    ours = Quadrature(Grid(WATER, grids.coords, grids.weights, threads=64)).xc(Meeting(), "pbe", dm)
    assert len(seen) == 64
    for found, expected in zip(ours, NI.nr_rks(WATER, grids, "pbe", dm), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_the_bits_depend_neither_on_the_waves_nor_on_the_threads_that_memory_allows(
    small_pool, monkeypatch
):
    grids, dm = water()
    quadrature = Quadrature(Grid(WATER, grids.coords, grids.weights, threads=7))

    def results():
        return *quadrature.xc(NI, "pbe", dm), quadrature.xc_gradient(NI, "pbe", dm)

    first = results()
    for name, value in ("_POOL", 2**26), ("_POOL", 0), ("free_memory", lambda: 10**6):
        monkeypatch.setattr(driver, name, value)
        assert all(map(np.array_equal, first, results()))


def test_no_thread_holds_a_whole_matrix(small_pool):
    mol = gto.M(atom=[("He", (0, 0, 9 * k)) for k in range(120)], basis="cc-pvtz", verbose=0)
    grids, dm = build_grid(dft.Grids(mol).set(atom_grid=(10, 26), prune=None)), np.eye(mol.nao)
    quadrature = Quadrature(Grid(mol, grids.coords, grids.weights, threads=32))
    quadrature.xc(NI, "lda,vwn", dm)
    tracemalloc.start()
    try:
        with ideal_cores():
            quadrature.xc(NI, "lda,vwn", dm)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 2 * dm.nbytes < peak < 8 * dm.nbytes


@pytest.mark.parametrize("variables", [1, 4, 5])
def test_the_kernels_take_a_stack_of_any_height(variables):
    """For a kernel that is the unit matrix."""
    grids = build_grid(dft.Grids(WATER).set(level=0))
    dms = np.random.default_rng(0).normal(size=(11, WATER.nao, WATER.nao)) / 10
    quadrature, unit = (
        Quadrature(Grid(WATER, grids.coords, grids.weights, threads=2), 1e-12),
        np.eye(variables),
    )
    ours = quadrature.response(
        lambda places: unit[..., None].repeat(len(places), 2), variables, dms[:, None]
    )[:, 0]
    ao = NI.eval_ao(WATER, grids.coords, deriv=1)
    pairs = np.einsum("cpi,pj->cpij", ao, ao[0])
    pairs[1:] += pairs[1:].transpose(0, 1, 3, 2)
    pairs = np.vstack([pairs, np.einsum("cpi,cpj->pij", ao[1:], ao[1:])[None] / 2])[:variables]
    fields = np.tensordot(dms, pairs, ((1, 2), (2, 3))) * grids.weights
    np.testing.assert_allclose(ours, np.tensordot(fields, pairs), rtol=1e-11, atol=1e-9)
