"""What cannot be done is refused in a sentence, and the way round it that is named works."""

import subprocess
import sys
from pathlib import Path

import pytest
from meanfield_cases import CATION, assert_close, mean_field
from pyscf import cc, mp, qmmm, scf, tdscf
from pyscf.dft import rkspu
from pyscf.grad import rks as rks_gradients
from pyscf.sgx import sgx_fit

import gvfmm


def water(kind="RHF", xc=None, **options):
    return gvfmm.attach(mean_field(kind, xc, basis="sto-3g", **options))


USES = {
    "MP2": lambda mf: mf.MP2().run().e_tot,
    "mp.MP2": lambda mf: mp.MP2(mf).run().e_tot,
    "cc.CCSD": lambda mf: cc.CCSD(mf).run().e_tot,
    "CISD": lambda mf: mf.CISD().run().e_tot,
    "CASCI": lambda mf: mf.CASCI(2, 2).run().e_tot,
    "MP2's gradient": lambda mf: mf.MP2().run().Gradients().kernel(),
    "TDA's gradient": lambda mf: tdscf.TDA(mf).run().nuc_grad_method().kernel(),
    "TDHF's gradient": lambda mf: mf.TDHF().run().Gradients().kernel(),
}
LACKING = [("sgx", use) for use in USES]
LACKING += [("df", use) for use in USES if use == "CISD" or "gradient" in use]


@pytest.mark.parametrize(("fit", "use"), LACKING)
def test_methods_that_a_fit_lacks(fit, use):
    ours = (sgx_fit(water(), pjs=True) if fit == "sgx" else water().density_fit()).run()
    with pytest.raises(NotImplementedError, match=rf"PySCF has no .* mf\.undo_{fit}\(\)\.run\(\)"):
        USES[use](ours)
    undone = getattr(ours, f"undo_{fit}")().run(conv_tol=1e-11)
    expected = USES[use](mean_field("RHF", basis="sto-3g").run(conv_tol=1e-11))
    assert_close(USES[use](undone), expected, 1e-5)


def test_the_gradient_of_an_excited_state_in_pcm():
    with pytest.raises(NotImplementedError, match="in this solvent: use ddCOSMO"):
        water().PCM().run().TDA().Gradients()
    ours, theirs = (
        mf.ddCOSMO().run().TDA(equilibrium_solvation=True).run().Gradients().kernel()
        for mf in (water(), mean_field("RHF", basis="sto-3g"))
    )
    assert_close(ours, theirs, 1e-6)


WITHOUT_HESSIAN = {
    "a potential that you have changed": lambda: sgx_fit(water()).set(get_k=print),
    "MM charges": lambda: qmmm.mm_charge(water(), [(3.0, 0.5, 0.0)], [0.5]).PCM(),
    r"DFT\+U": lambda: gvfmm.attach(rkspu.RKSpU(water().mol, "pbe", ["O 2p"], [4.0])),
    "smearing": lambda: water().smearing(sigma=0.1),
    "restricted open shells": lambda: water("ROHF", **CATION).density_fit(),
}


@pytest.mark.parametrize("cause", WITHOUT_HESSIAN)
def test_a_hessian_that_would_lack_a_term(cause):
    with pytest.raises(NotImplementedError, match=f"no analytic Hessian with {cause}.*finite_diff"):
        WITHOUT_HESSIAN[cause]().Hessian()


def test_generalised_spin_with_a_fit():
    with pytest.raises(NotImplementedError, match="generalised spin: use density_fit"):
        sgx_fit(water("GHF")).kernel()
    with pytest.raises(NotImplementedError, match="generalised spin: leave the fit out"):
        water("GHF").density_fit().Gradients()


class Pushed(rks_gradients.Gradients):
    def extra_force(self, atom_id, envs):
        return super().extra_force(atom_id, envs) + 0.25


def test_a_fit_does_not_drop_the_gradients_of_your_class():
    plain = mean_field("RKS", "pbe", basis="sto-3g").run()
    yours = plain.view(type("Yours", (type(plain),), {"Gradients": lambda mf: Pushed(mf)}))
    ours = gvfmm.attach(yours).density_fit()
    assert_close(ours.Gradients().kernel(), plain.Gradients().kernel() + 0.25)
    with pytest.raises(NotImplementedError, match="the gradients that Yours defines"):
        ours.set(xc="pbe0").Gradients()


@pytest.mark.parametrize("wrap", [lambda mf: mf, lambda mf: mf.newton()], ids=["diis", "newton"])
def test_a_checkpoint_in_no_folder(wrap, tmp_path):
    with pytest.raises(FileNotFoundError, match="cannot write the checkpoint .*another place"):
        wrap(water()).run(chkfile=str(tmp_path / "missing" / "run.chk"))


ON_A_FULL_DISK = """
import resource, sys
from meanfield_cases import mean_field
import gvfmm

def fill_the_disk(names):
    print(repr(float(names["e_tot"])))
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

gvfmm.attach(mean_field("RHF")).run(chkfile=sys.argv[1], callback=fill_the_disk)
"""


def test_a_disk_that_fills_up_ends_the_run_cleanly_and_leaves_the_last_checkpoint(tmp_path):
    here, path = Path(__file__).parent, str(tmp_path / "run.chk")
    script = f"import sys; sys.path[:0] = [{str(here)!r}]{ON_A_FULL_DISK}"
    command = [sys.executable, "-c", script, path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=here.parents[1])
    assert done.returncode == 1 and "cannot write the checkpoint" in done.stderr
    assert scf.chkfile.load(path, "scf/e_tot") == float(done.stdout)
