"""What holds for every format: resavings change nothing, and damage is never silent."""

import bz2
import gzip
import lzma
import sys
import warnings

import numpy as np
import pytest
from format_samples import COORDINATES, NEUTRAL, SAMPLES, SYMBOLS
from hypothesis import given, settings
from hypothesis import strategies as st

from molecules.formats import source

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
every_format = pytest.mark.parametrize("name", SAMPLES)

RESAVINGS = {
    "as written": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "a code page": lambda text: text.replace("an anion", "àn Ånion").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "lower case": str.lower,
    "upper case": str.upper,
    "blank lines around": lambda text: f"\n\n{text}\n \n",
    "double spaced": lambda text: text.replace("\n", "\n\n"),
    "trailing spaces": lambda text: text.replace("\n", "  \n"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "padded with NUL": lambda text: text.replace("\n", "\0\0\n"),
    "in a terminal's colours": lambda text: text.replace("\n", "\n\x1b[0;32m"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
}


def assert_is_the_anion(geometry, name):
    assert geometry.symbols == SYMBOLS
    np.testing.assert_allclose(geometry.coordinates, COORDINATES, rtol=0, atol=1e-7)
    assert (geometry.charge, geometry.spin) == (0 if name in NEUTRAL else -1, 0)


@every_format
@pytest.mark.parametrize("resaving", RESAVINGS)
def test_a_resaving_changes_nothing(read, name, resaving):
    assert_is_the_anion(read(RESAVINGS[resaving](SAMPLES[name]), name), name)


@every_format
def test_the_content_shows_the_format_whatever_the_name(read, name):
    assert_is_the_anion(read(SAMPLES[name], "geometry.txt"), name)
    assert_is_the_anion(read(gzip.compress(SAMPLES[name].encode()), name.upper() + ".GZ"), name)


@every_format
def test_only_mmcif_needs_the_extra(read, name, monkeypatch):
    for module in ("ase.io", "ase.io.formats", "ase.io.zmatrix", "gemmi"):
        monkeypatch.setitem(sys.modules, module, None)
    if name == "a.cif":
        with pytest.raises(ValueError, match="as mmCIF, it needs .*pip install gemmi"):
            read(SAMPLES[name], name)
        with pytest.raises(ValueError, match="not recognised.*pip install ase"):
            read("Si\n5.4\n", "POSCAR")
    else:
        assert_is_the_anion(read(SAMPLES[name], name), name)


@pytest.mark.parametrize("name", SAMPLES.keys() - {"a.gjf", "a.molden"})
def test_a_file_cut_anywhere_never_gives_other_atoms(read, name):
    """The two that are left out have neither a count nor a closing line."""
    text = SAMPLES[name]
    for end in range(0, len(text), 3):
        try:
            with warnings.catch_warnings(action="ignore"):
                geometry = read(text[:end], name)
        except ValueError:
            continue
        assert geometry.symbols == SYMBOLS, text[:end]
        assert abs(geometry.coordinates - COORDINATES).max() < 1e-7, text[:end]


@settings(derandomize=True, deadline=None, max_examples=600)
@given(st.sampled_from(sorted(SAMPLES)), st.data())
def test_damage_gives_a_geometry_or_a_value_error_that_names_the_file(read, name, data):
    text = SAMPLES[name]
    start, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 90))
    text = text[:start] + data.draw(st.text("019.,- \n*$#CHx=", max_size=5)) + text[start + cut :]
    try:
        with warnings.catch_warnings(action="ignore"):
            assert np.isfinite(read(text, name).coordinates).all()
    except ValueError as error:
        assert name in str(error)


@every_format
def test_the_last_line_need_not_end(read, name):
    with warnings.catch_warnings(action="ignore"):
        assert_is_the_anion(read(SAMPLES[name].rstrip(), name), name)


def test_a_failure_names_the_one_format(read):
    with pytest.raises(ValueError, match=r"a\.txt: as mol2, line 3: the count is 6") as caught:
        read(SAMPLES["a.mol2"].replace("5 4 1", "6 4 1"), "a.txt")
    assert "XYZ" not in str(caught.value)
    with pytest.raises(ValueError, match="its format is not recognised"):
        read("nonsense", "a.out")


def test_compressed_files_get_the_same_checks_and_limits(read, monkeypatch):
    packed = gzip.compress(2 * SAMPLES["v2000.sdf"].encode())
    with pytest.raises(ValueError, match="as SDF, it holds 2 geometries"):
        read(packed, "a.sdf.gz")
    with pytest.raises(ValueError, match="damaged or cut off"):
        read(packed[:-20], "a.sdf.gz")
    monkeypatch.setattr(source, "MAX_BYTES", len(packed))
    with pytest.raises(ValueError, match="larger than the limit"):
        read(packed, "a.sdf.gz")
