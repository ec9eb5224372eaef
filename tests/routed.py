"""`Adaptive` held to one route, so that small molecules can test what large ones take."""

from dataclasses import dataclass

import gvfmm
from gvfmm.engine.adaptive import AdaptivePolicy

ROUTES = "box", "tree", "grids"


@dataclass(frozen=True)
class Routed(gvfmm.Adaptive):
    route: str | None = None  # None leaves the choice to the engine

    def _policy(self):
        return AdaptivePolicy(self.tol, self.route)
