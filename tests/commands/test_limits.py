"""Every option of every command has a stated range, and what lies outside it is refused."""

import math

import click
import pytest

import gvfmm as library
from harness.cli import COMMANDS, main
from harness.commands.bench import bench
from harness.commands.ranges import ListOf

EVERY_COMMAND = [bench, *(main.get_command(None, name) for name in COMMANDS)]
NUMBERS = click.types.IntParamType | click.types.FloatParamType
# Names, which the command looks up, and the pairs whose parts are checked below.
TEXTS = {"basis", "ecp", "xc", "solvent", "family", "only", "molecule", "match", "scheduler"}
TEXTS |= {"geometry", "bond", "ion"}
TEXTS |= {"method", "set", "density"}


def item_of(parameter):
    return parameter.type.item if isinstance(parameter.type, ListOf) else parameter.type


def parameters(wanted):
    pairs = [(c, p) for c in EVERY_COMMAND for p in c.params if wanted(item_of(p))]
    ids = [f"{command.name} {parameter.name}" for command, parameter in pairs]
    return pytest.mark.parametrize(("command", "parameter"), pairs, ids=ids)


@parameters(lambda kind: not isinstance(kind, NUMBERS))
def test_an_option_that_is_no_number_is_a_choice_a_path_or_a_name(command, parameter):
    closed = click.Choice | click.Path | click.types.BoolParamType
    assert isinstance(item_of(parameter), closed) or parameter.name in TEXTS


@parameters(lambda kind: isinstance(kind, NUMBERS))
def test_a_number_has_a_stated_range_and_nothing_else_passes(command, parameter):
    low, high = item_of(parameter).min, item_of(parameter).max
    assert math.isfinite(low) and (math.isfinite(high) or parameter.name == "time_limit")
    context = click.Context(command)
    text = f"{parameter.get_help_record(context)} {command.epilog}"
    assert all(str(end) in text or f"{end:g}" in text for end in (low, high))
    assert parameter.type.convert(str(low), parameter, context) in (low, [low])
    outside = [low - 1, "nan", "-inf", "-1e999999999", "", "1/0", "-" + "9" * 5000]
    outside += [2 * high + 1, "inf", "1e999999999", f"1-{10**30}"] * math.isfinite(high)
    if isinstance(parameter.type, ListOf):
        outside.append(",".join([str(low)] * (parameter.type.longest + 1)))
    for value in outside:
        with pytest.raises(click.BadParameter):
            parameter.type.convert(str(value), parameter, context)


@pytest.mark.parametrize(
    ("method", "name"),
    [(library.Adaptive, "tol")]
    + [(library.Paper, name) for name in ("tiers", "l_max", "epsilon", "padding", "offset")],
)
def test_a_sweep_s_ranges_are_the_library_s(method, name):
    [kind] = (p.type.item for p in main.get_command(None, "sweep").params if p.name == name)
    for inside, outside in (kind.min, kind.min // 2 - (kind.min <= 0)), (kind.max, kind.max * 2):
        assert getattr(method(**{name: inside}), name) == inside
        with pytest.raises(ValueError, match="must be from"):
            method(**{name: outside})


SCF = "scf water.xyz --xc pbe --basis sto-3g"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fragments alkane --carbons 100000", "not in the range"),
        ("fragments alkane --carbons 1000 --basis cc-pv5z", "needs about"),
        ("fragments water.xyz --charge -100", "only 7 basis functions"),
        ("fragments water.xyz --spin 10", "only 7 basis functions"),
        ("fragments water.xyz --bond 0-99999999999999999999", "not in the range"),
        ("fragments water.xyz --ion 0=nan", "must be a number"),
        ("sweep --m 1 --offset 1e999999999", "not in the range"),
        pytest.param("sweep --m " + ",".join(["1-99999"] * 900), "at most 1,000", id="ranges"),
        ("sweep --m 1-999 --tiers 1-10 --l-max 0-30", "a sweep takes up to"),
        ("sweep --m 1-999", "at most 408"),
        (f"{SCF} --charge -100", "55 electrons of one spin, and only 7 basis functions"),
        (f"{SCF} --spin 10", "10 electrons of one spin, and only 7 basis functions"),
        (f"{SCF} --spin -10", "10 electrons of one spin"),
        (f"{SCF} --charge 10", "no electrons"),
        (f"{SCF} --charge 12", "does not fit"),
        (f"{SCF} --ecp nonsense", "no core potential"),
        (f"{SCF} --xc 1e999*pbe", "cannot use the functional"),
        (f"{SCF} --xc pbe,pbe,pbe", "cannot use the functional"),
        ("scf water.xyz --xc pbe", "Missing option '--basis'"),
    ],
)
def test_what_cannot_be_done_is_refused_in_a_sentence(gvfmm, tmp_path, words, cause):
    result = gvfmm(words)
    assert result.exit_code != 0 and cause in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["water.xyz"]
