import re
import tomllib
from importlib import metadata, resources
from pathlib import Path

from click.testing import CliRunner

import gvfmm
from harness.cli import main

ROOT = Path(__file__).parents[2]


def test_the_wheel_and_the_citation_have_the_packages_version():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert (ROOT / settings["tool"]["hatch"]["version"]["path"]).samefile(gvfmm.__file__)
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [gvfmm.__version__]


def test_the_command_gives_the_installed_version():
    assert CliRunner().invoke(main, "--version").output.split()[-1] == metadata.version("gvfmm")


def test_type_checkers_are_told_of_the_annotations():
    assert all((resources.files(name) / "py.typed").is_file() for name in ("gvfmm", "molecules"))
