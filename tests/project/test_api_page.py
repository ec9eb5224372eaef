import doctest
import re
from pathlib import Path

import pytest

from tools import api

ROOT = Path(__file__).parents[2]
NAMES = {name: value for package in api.PACKAGES for name, value in api.public(package).items()}
MEMBERS = {
    f"{name}.{short}": member
    for name, value in NAMES.items()
    for short, member in api.members(value).items()
}
ALL = NAMES | MEMBERS


def example(name):
    return api.sections(ALL[name]).get("Example", "")


def test_the_page_is_current():
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == api.page(), "run `make docs`"


@pytest.mark.parametrize("name", ALL)
def test_an_example_uses_it(name):
    """A member may be shown by its class's example."""
    owner, _, short = name.rpartition(".")
    shown = example(name) + (example(owner) if name in MEMBERS else "")
    code = "".join(step.source for step in doctest.DocTestParser().get_examples(shown))
    assert api.sections(ALL[name])[""]
    assert re.search(rf"\.{short}\b", code) or (short == "Stats" and ".stats." in code)


@pytest.mark.parametrize("name", ALL)
def test_its_arguments_are_described(name):
    found = api.sections(ALL[name])
    wanted = [parameter.name for parameter in api.parameters(ALL[name])]
    if listed := found.get("Args") or found.get("Attributes"):
        assert ", ".join(api.entries(listed)).split(", ") == wanted
    else:
        assert all(f"`{argument}`" in found[""] for argument in wanted)


@pytest.mark.parametrize("name", [name for name in ALL if example(name)])
def test_its_example_runs(name, tmp_path, monkeypatch):
    (tmp_path / "results").symlink_to(ROOT / "results")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(api.IMPORTS, names)
    test = doctest.DocTestParser().get_doctest(example(name), names, name, None, 0)
    assert any(step.want for step in test.examples)
    assert not doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test).failed
