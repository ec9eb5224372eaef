"""One module for each experiment. A module that defines `EXPERIMENT` needs no registration."""

import importlib
import pkgutil

from harness.analysis import Experiment


def all_experiments() -> list[Experiment]:
    """Every experiment, in the order of the report."""
    entries = pkgutil.walk_packages(__path__, f"{__name__}.")
    modules = [importlib.import_module(entry.name) for entry in entries]
    found = [module.EXPERIMENT for module in modules if hasattr(module, "EXPERIMENT")]
    return sorted(found, key=lambda experiment: (experiment.order, experiment.name))
