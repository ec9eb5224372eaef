import pytest
from click.testing import CliRunner

import molecules
from harness.cli import main


@pytest.fixture
def gvfmm(tmp_path, monkeypatch):
    """Run a command line in a folder that holds only water.xyz."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "water.xyz").write_text(molecules.water_cluster(1).to_xyz())
    return lambda words: CliRunner().invoke(main, words, catch_exceptions=False)
