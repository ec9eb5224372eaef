"""`attach` leaves the original alone, whatever is done to the copy."""

import hashlib
import os
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType

import h5py
import numpy as np
import pytest
from meanfield_cases import CATION, assert_close, mean_field
from pyscf import gto, lib, qmmm, scf, sgx

import gvfmm

MOVED = "O 0 0 0; H 0 0 1.1; H 0 1 -0.2"
CONSTANTS = (str, bytes, int, float, complex, np.generic, type, ModuleType, type(None))
# Shared on purpose, since PySCF replaces them and never edits them: integrals and their screening.
READ_ONLY = ("._eri", "._cderi", "._intermediates[", "._pjs_data", ".with_df._opt")


def reached(value, path="mf", found=None):
    """Everything that `value` leads to and that could change, by its id: a path, and the thing."""
    found = {} if found is None else found
    if isinstance(value, (*CONSTANTS, gto.MoleBase)) or id(value) in found or ".stdout" in path:
        return found
    if any(name in path for name in READ_ONLY):
        return found
    if isinstance(value, FunctionType):
        children = {f"<{i}>": c.cell_contents for i, c in enumerate(value.__closure__ or ())}
    elif isinstance(value, MethodType):
        children = {".__self__": value.__self__}
    elif isinstance(value, tuple | list):
        children = {f"[{i}]": item for i, item in enumerate(value)}
    elif isinstance(value, dict):
        children = {f"[{key}]": item for key, item in value.items()}
    elif isinstance(value, h5py.File) or hasattr(value, "fileno"):
        children = {}
    else:
        children = {f".{name}": item for name, item in getattr(value, "__dict__", {}).items()}
    if not isinstance(value, FunctionType | MethodType | tuple):
        found[id(value)] = path, value
    for step, child in children.items():
        reached(child, path + step, found)
    return found


def contents(value):
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, h5py.File):
        return {key: value[key][()].tobytes() for key in value}
    if hasattr(value, "fileno"):
        return hashlib.sha1(Path(value.name).read_bytes()).digest()
    if isinstance(value, list | set):
        return list(map(id, value))
    return {key: id(item) for key, item in getattr(value, "__dict__", value).items()}


def state(mf):
    return {path: contents(value) for path, value in reached(mf).values()}


def with_diis(kind, mf):
    return mf.set(diis=kind(mf))


def with_tensor_on_disk(mf):
    mf = mf.density_fit()
    mf.with_df.max_memory = 0
    return mf


def seminumerical(mf):
    mf = sgx.sgx_fit(mf)
    mf.with_df.set(grids_level_i=0, grids_level_f=0)
    return mf


def with_solvent(model, mf):
    mf = getattr(mf, model)()
    mf.with_solvent.lebedev_order = 7
    if model == "ddCOSMO":
        mf.with_solvent.set(lmax=2).grids.level = 0
    return mf


ORIGINALS = {
    "pcm": ("RKS", "pbe", partial(with_solvent, "PCM")),
    "ddcosmo": ("RHF", None, partial(with_solvent, "ddCOSMO")),
    "x2c": ("RHF", None, lambda mf: mf.x2c()),
    "cdiis": ("UHF", None, partial(with_diis, scf.diis.CDIIS)),
    "ediis": ("RHF", None, partial(with_diis, scf.diis.EDIIS)),
    "range-separated fit": ("RKS", "camb3lyp", lambda mf: mf.density_fit()),
    "tensor on disk": ("RHF", None, with_tensor_on_disk),
    "sgx": ("RHF", None, seminumerical),
    "newton on x2c": ("RHF", None, lambda mf: mf.x2c().newton()),
    "qmmm": ("ROHF", None, lambda mf: qmmm.mm_charge(mf, [(3.0, 0.5, 0.0)], [0.5])),
    "addon": ("RHF", None, lambda mf: scf.addons.follow_state_(mf).set(notes={"runs": []})),
}


@pytest.mark.parametrize("name", ORIGINALS)
def test_nothing_that_can_change_is_shared(name):
    kind, xc, wrap = ORIGINALS[name]
    options = {} if kind in ("RHF", "RKS") else CATION
    original = wrap(mean_field(kind, xc, basis="sto-3g", **options)).run(max_cycle=2)
    before, ours = state(original), gvfmm.attach(original)
    theirs = reached(original)
    assert [path for key, (path, _) in reached(ours).items() if key in theirs] == []
    ours.as_scanner()(MOVED)
    assert state(original) == before


def test_diis_vectors_on_disk_are_copied(monkeypatch):
    monkeypatch.setattr(lib.diis, "INCORE_SIZE", 0)
    original = with_diis(scf.diis.CDIIS, mean_field("RHF")).run(max_cycle=3)
    before, ours = state(original), gvfmm.attach(original).run(max_cycle=2)
    assert state(original) == before
    assert_close(ours.e_tot, original.run(max_cycle=2).e_tot)


@pytest.mark.parametrize("name", ["pcm", "x2c", "tensor on disk"])
def test_a_scanner_on_either_leaves_the_other_s_results(name):
    def results(mf):
        return np.append(mf.energy_tot(), mf.Gradients().kernel())

    kind, xc, wrap = ORIGINALS[name]
    original = wrap(mean_field(kind, xc, basis="sto-3g")).run()
    expected, first, second = results(original), gvfmm.attach(original), gvfmm.attach(original)
    first.as_scanner()(MOVED)
    assert_close(results(original), expected, 1e-10)
    expected = results(second)
    original.as_scanner()(MOVED)
    assert_close(results(second), expected, 1e-10)


def test_the_temporary_checkpoint_is_copied_and_ends_with_the_copy():
    original = mean_field("RHF").run()
    ours = gvfmm.attach(original)
    path = ours.chkfile
    assert_close(ours.from_chk(), original.make_rdm1(), 1e-12)
    ours.run(max_cycle=1, mo_coeff=None)
    assert scf.chkfile.load(path, "scf/e_tot") == ours.e_tot
    assert scf.chkfile.load(original.chkfile, "scf/e_tot") == original.e_tot != ours.e_tot
    del ours
    assert not os.path.exists(path)


def test_files_that_you_named_are_where_the_run_is_saved(tmp_path):
    original = mean_field("RHF").density_fit().set(chkfile=str(tmp_path / "run.chk"))
    original.with_df._cderi_to_save = str(tmp_path / "tensor.h5")
    ours = gvfmm.attach(original).run()
    assert scf.chkfile.load(original.chkfile, "scf/e_tot") == ours.e_tot
    tensor = (tmp_path / "tensor.h5").read_bytes()
    gvfmm.attach(ours).as_scanner()(MOVED)  # `ours` still reads its integrals from that file
    assert tensor and (tmp_path / "tensor.h5").read_bytes() == tensor
