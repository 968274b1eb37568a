"""Every public name documents its arguments and result, and shows its types."""

import dataclasses
import inspect
import re
import sys
from pathlib import Path

import pytest
from common import ROOT, execute

import tonertu_fenicsx as tt
from tonertu_fenicsx.inputs.settings import FitSettings, FlowSettings
from tonertu_fenicsx.physics.model import DECLARATIONS, unit_of
from tonertu_fenicsx.support.units import Units


def section(thing, *titles):
    """The entries of a docstring's sections, by name."""
    text = "".join(re.findall(rf"^(?:{'|'.join(titles)}):\n((?: .*\n?)+)", inspect.getdoc(thing), re.M))
    entries = re.findall(r"^    \**(\w+): (.*(?:\n     .*)*)", text, re.M)
    return {name: " ".join(words.split()) for name, words in entries}


def members(owner):
    for name, member in vars(owner).items():
        if not name.startswith("_") and (inspect.isroutine(member) or isinstance(member, property)):
            yield f"{owner.__name__}.{name}", getattr(owner, name)


PUBLIC = {name: getattr(tt, name) for name in tt.__all__}
PUBLIC |= {name: item for owner in PUBLIC.values() if inspect.isclass(owner) for name, item in members(owner)}


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_and_result_are_documented(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    is_function = inspect.isfunction(thing) or inspect.ismethod(thing)
    if "not public API" in thing.__doc__ or not (is_function or "__init__" in getattr(thing, "__dict__", ())):
        return
    signature = inspect.signature(thing)
    titles = ("Args", "Attributes") if dataclasses.is_dataclass(thing) else ("Args",)
    assert set(section(thing, *titles)) == set(signature.parameters) - {"self"}
    if is_function:
        assert ("Returns:" in thing.__doc__) == (signature.return_annotation not in (None, "None"))


def test_the_options_for_measured_data_are_documented():
    assert set(section(tt.flow, "Keyword Args")) == set(FlowSettings.kinds())
    shared = re.findall(r"`(\w+)`", section(tt.fit, "Args")["options"])
    assert {*section(tt.fit, "Keyword Args"), *shared} - {"flow"} == set(FitSettings.kinds())


@pytest.mark.parametrize("name", DECLARATIONS)
def test_a_parameter_is_documented_with_its_declared_unit(name):
    unit = unit_of(tt.Model(), name, Units("length", "time"))
    assert (f"({unit})" if unit else "a pure number") in section(tt.Model, "Args")[name]


def test_type_checkers_are_shown_the_names_that_are_loaded():
    stub = Path(tt.__file__).with_suffix(".pyi").read_text()
    homes = {name: home for home, names in tt._HOMES.items() for name in names}
    assert {name: home for home, name in re.findall(r"from \.(\S+) import (\w+) as \2", stub)} == homes


@pytest.mark.slow
def test_a_type_checker_finds_a_users_mistakes(tmp_path):
    (tmp_path / "script.py").write_text(
        'import tonertu_fenicsx as tt\ntt.open_run("a").index_at(1.0)\ntt.open_run("a").index_at("1")\n'
        "tt.plott\n"
    )
    words = [sys.executable, "-m", "mypy", "--cache-dir", tmp_path / "cache", tmp_path / "script.py"]
    printed = execute(words, status=1, cwd=ROOT).stdout
    assert re.findall(r"script.py:(\d): error", printed) == ["3", "4"]
