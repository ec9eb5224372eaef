"""One module for each experiment. An `Experiment` in any of them needs no registration."""

import importlib
import pkgutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from harness.analysis import Experiment
from harness.records import HarnessError
from harness.records.user_code import load_file

OWN = 100  # the least `order` of an experiment that is not part of the reproduction


def all_experiments() -> list[Experiment]:
    """Every experiment of this package, in the order of the report. None has a budget."""
    found = []
    for entry in pkgutil.walk_packages(__path__, f"{__name__}."):
        for one in vars(importlib.import_module(entry.name)).values():
            if isinstance(one, Experiment):
                source = "1996" if entry.name.startswith(f"{__name__}.paper.") else one.source
                found.append(replace(one, source=source, budget=0))
    return sorted(found, key=lambda experiment: (experiment.order, experiment.name))


def from_files(paths: Iterable[Path]) -> list[Experiment]:
    """The experiment of each of a user's files."""
    found: list[Experiment] = []
    stems, names = dict[str, Path](), {experiment.name for experiment in all_experiments()}
    for path in dict.fromkeys(path.resolve() for path in paths):
        if stems.setdefault(path.stem, path) != path:
            raise HarnessError(f"two experiments' files are called {path.name}: rename one")
        experiment = getattr(load_file(path), "EXPERIMENT", None)
        if not isinstance(experiment, Experiment):
            raise HarnessError(f"{path.name} must assign a harness.Experiment to EXPERIMENT")
        if experiment.name in names:
            raise HarnessError(f"{path.name}: another experiment is called {experiment.name!r}")
        names.add(experiment.name)
        found.append(replace(experiment, order=max(experiment.order, OWN)))
    return found
