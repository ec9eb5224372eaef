"""The electronic energy as a sum of terms, each of which answers the questions in `term.py`."""

from gvfmm.terms.coarsening import Coarsening
from gvfmm.terms.term import Channel, Potential, Respond, System, Term, Tolerance, trace

__all__ = ["Channel", "Coarsening", "Potential", "Respond", "System", "Term", "Tolerance", "trace"]
