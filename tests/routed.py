"""`Adaptive` held to one route, so that small molecules can test what large ones take."""

from dataclasses import dataclass

import gvfmm
from gvfmm.engine.accuracy.constants import Margins
from gvfmm.engine.methods.adaptive import AdaptivePolicy
from gvfmm.engine.plan import Plan

ROUTES = "box", "tree", "meshes"


def route_of(stats):
    return "meshes" if stats.grid_points else "tree" if stats.translations else "box"


@dataclass(frozen=True)
class Routed(gvfmm.Adaptive):
    """It uses every thread that it is given, and fails a call that takes another route."""

    route: str | None = None  # None leaves the choice to the engine
    leaf_size: int = AdaptivePolicy.leaf_size  # a tiny molecule needs tiny leaves to have a tree
    strict: bool = True  # False for inputs that may leave the route nothing to do
    margins: Margins = Margins()  # noqa: RUF009 (immutable)

    def _policy(self):
        return AdaptivePolicy(self.tol, self.route, self.margins, self.leaf_size, 1)

    def _plan(self, mol, threads):
        kind = _CheckedPlan if self.strict and self.route else Plan
        return kind(mol, self._policy(), threads, None)


class _CheckedPlan(Plan):
    def _run(self, job, *arguments):
        result, stats = super()._run(job, *arguments)
        if route_of(stats) != self.policy.route:
            raise AssertionError(f"asked for the {self.policy.route}, took the {route_of(stats)}")
        return result, stats
