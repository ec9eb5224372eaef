"""Tell the user, once, when PySCF's exchange is most of a hybrid's time and ours would do."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyscf import lib

from gvfmm.meanfield import fits
from gvfmm.meanfield.choice import why_not_k_on_a_grid
from gvfmm.terms.exchange import K

NOTICEABLE = 2.0  # seconds
ADVICE = (
    "gvfmm: PySCF's %s exchange took %.0f of these %.0f s. "
    'attach(mf, exchange="seminumerical") is usually several times faster.'
)


@contextmanager
def advising(mf: Any) -> Iterator[None]:
    """Around an SCF or its forces."""
    start, before = time.perf_counter(), _seconds_in_exchange(mf)
    yield
    whole, spent = time.perf_counter() - start, _seconds_in_exchange(mf) - before
    if not mf._planner.may_advise or spent < max(NOTICEABLE, whole / 2):
        return
    kind = fits.exchange_kind(mf)
    is_theirs = mf.istype("KohnShamDFT") and kind is not fits.ExchangeKind.SEMINUMERICAL
    if is_theirs and not why_not_k_on_a_grid(mf):
        lib.logger.note(mf, ADVICE, kind, spent, whole)
        mf._planner.may_advise = False


def _seconds_in_exchange(mf: Any) -> float:
    seconds = mf._planner.clock.seconds
    return seconds.get(K, 0.0) + seconds.get(f"forces of {K}", 0.0)
