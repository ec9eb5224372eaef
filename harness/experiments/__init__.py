"""One module for each experiment. A module that defines `EXPERIMENT` needs no registration."""

import importlib
import pkgutil

from harness.experiment import Experiment


def all_experiments() -> list[Experiment]:
    """Every experiment, in the order of the report."""
    modules = [
        importlib.import_module(f"{__name__}.{entry.name}")
        for entry in pkgutil.iter_modules(__path__)
    ]
    found = [module.EXPERIMENT for module in modules if hasattr(module, "EXPERIMENT")]
    return sorted(found, key=lambda experiment: (experiment.order, experiment.name))
