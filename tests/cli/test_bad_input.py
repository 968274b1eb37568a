"""Every mistake gets one short message and exit status 2, and leaves nothing behind."""

import os

import numpy as np
import pytest
from common import SMALL_SPHERE, assert_one_message, command, execute, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.cli import main

SPHERE = '[geometry]\nname = "sphere"\nsize = 40\n'
CHANNEL = '[geometry]\nname = "channel"\nsize = 40\n'
MISTAKES = {
    "misspelt key": (SPHERE + "[model]\nsigam = 5", "Did you mean 'sigma'?"),
    "wrong type": (SPHERE + '[time]\nend = "soon"', "time.end should be a number"),
    "negative size": ('[geometry]\nname = "sphere"\nsize = -1', "geometry.size should be greater than 0"),
    "negative D": (SPHERE + "[model]\nD = -1", "model.D is negative"),
    "NaN": (SPHERE + "[model]\nalpha = nan", "model.alpha should be a finite number"),
    "wide obstacle": ('[geometry]\nname = "obstacle"\nradius = 60', "does not fit in the channel"),
    "missing file": ('[geometry]\nfile = "nowhere.stl"', "nowhere.stl' does not exist"),
}
MORE_MISTAKES = {
    "misspelt table": (SPHERE + "[modle]\nD = 1", "Did you mean 'model'?"),
    "key in the wrong table": (SPHERE + "[time]\nevery = 1", "It belongs in [output]"),
    "misspelt geometry key": (SPHERE + "raduis = 5", "Did you mean 'radius'?"),
    "misspelt geometry": ('[geometry]\nname = "shpere"', "Did you mean 'sphere'?"),
    "no geometry": ("[time]\nend = 1", "[geometry] needs"),
    "true for a number": (SPHERE + "[model]\nD = true", "model.D should be a finite number"),
    "D negative somewhere": (SPHERE + '[model]\nD = "z"', "model.D is negative at ("),
    "circular parameters": (SPHERE + '[model]\nD = "sigma"\nsigma = "D"', "depend on each other"),
    "code for a formula": (SPHERE + "[initial]\ndensity = \"__import__('os').getcwd()\"", "may hold only"),
    "unknown name": (SPHERE + '[initial]\ndensity = "rho_0"', "Did you mean 'rho0'?"),
    "division by zero": (SPHERE + '[initial]\ndensity = "1 / (x - x)"', "not a finite number"),
    "negative start": (SPHERE + '[initial]\ndensity = "z"', "initial.density is negative"),
    "short vector": (SPHERE + "[initial]\nvelocity = [1, 0]", "list of three"),
    "misspelt random": (SPHERE + '[initial]\nvelocity = "randon"', "Did you mean 'random'?"),
    "missing run": (SPHERE + '[initial]\nrun = "nowhere"', "holds no run"),
    "unknown boundary": (CHANNEL + '[boundary]\nwall = "free-slip"', "Did you mean 'walls'?"),
    "unknown condition": (CHANNEL + '[boundary]\nwalls = "slip"', "Did you mean 'no-slip'?"),
    "half a seam": (CHANNEL + '[boundary]\nleft = "periodic"\nright = "no-slip"', "no periodic partner"),
    "too many frames": (SPHERE + "[output]\nevery = 1e-9", "Make it at least"),
    "too fine": ('[geometry]\nname = "sphere"\nsize = 0.001', "GiB"),
    "decimal comma": (SPHERE + "[model]\nD = 2,5", "Write decimals with a point"),
    "curly quotes": ("[geometry]\nname = \u201csphere\u201d", "Use straight quotes"),
    "newer format": ("format = 99\n" + SPHERE, "Upgrade"),
    "deep nesting": (SPHERE + "x = " + "[" * 5000 + "]" * 5000, "nested"),
    "huge file": (SPHERE + "#" * 2**21, "larger than the limit"),
    "unknown PETSc type": (SPHERE + '[solver.petsc]\nksp_type = "magic"', "PETSc refused"),
}


@pytest.mark.parametrize("name", MISTAKES | MORE_MISTAKES)
def test_a_mistake_in_a_case(tmp_path, capsys, name):
    text, expected = (MISTAKES | MORE_MISTAKES)[name]
    (tmp_path / "case.toml").write_text(text)
    assert main(["run", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out")]) == 2
    assert_one_message(capsys.readouterr().err, expected)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*MISTAKES, "unknown boundary"])
def test_a_mistake_under_mpirun(tmp_path, name):
    text, expected = (MISTAKES | MORE_MISTAKES)[name]
    (tmp_path / "case.toml").write_text(text)
    result = tonertu("run", tmp_path / "case.toml", "-o", tmp_path / "out", ranks=2, status=2)
    assert_one_message(result.stderr, expected)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("rn sphere", "Did you mean 'run'?"),
        ("run sphere", "-o"),
        ("run spere -o out", "Did you mean 'sphere'?"),
        ("run sphere -o out --set sigma=5", "as in model.sigma"),
        ("run sphere -o out --set model.sigma", "table.key=value"),
        ("resume .", "holds no run"),
        ("plot .", "holds no run"),
        ("sweep sphere -o out --vary model.sigam=1,2", "Did you mean 'sigma'?"),
        ("sweep sphere -o out --vary model.D=1,-2", "model.D is negative"),
        ("sweep sphere -o out --vary model.D=1,2 --index 2", "indices 0 to 1"),
        ("continuation channel -o out --vary d=1,2", "Did you mean 'D'?"),
        ("stability channel -o out --near nan", "finite"),
        ("reproduce xyz -o out", "Choose from"),
    ],
)
def test_a_mistake_on_the_command_line(tmp_path, monkeypatch, capsys, words, expected):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    assert_one_message(capsys.readouterr().err, expected)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ranks", [1, 2])
def test_an_existing_run_is_left_alone(tmp_path, ranks):
    tt.load_case("sphere", {"geometry.size": 40, "time.end": 1}).run(tmp_path, quiet=True)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert_one_message(
        tonertu("run", "channel", "-o", tmp_path, ranks=ranks, status=2).stderr, "already holds a run"
    )
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


def test_a_users_own_case_file_is_not_replaced(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(SPHERE)
    assert main(["run", str(tmp_path / "case.toml"), "-o", str(tmp_path)]) == 2
    assert main(["init", "island", "-o", str(tmp_path / "case.toml")]) == 2
    assert (tmp_path / "case.toml").read_text() == SPHERE


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_diverged_run_says_when_and_keeps_its_frames(tmp_path, ranks):
    """Nothing limits the speed at beta = 0, and at this alpha it overflows within seconds."""
    changes = "model.beta=0", "model.alpha=100", "output.every=0.05", "time.end=100", "time.tolerance=1e-3"
    result = tonertu("run", *SMALL_SPHERE, *changes, "-o", tmp_path, ranks=ranks, status=1)
    assert_one_message(result.stderr, "diverged at t = ")
    run = tt.open_run(tmp_path)
    assert run.info["status"] == "failed"
    assert len(run.times) > 2
    assert np.isfinite(run.frame(-1)["velocity"]).all()


def test_a_missing_compiler_is_named(tmp_path):
    environment = os.environ | {"CC": "no-such-cc", "TONERTU_CACHE": str(tmp_path / "cache")}
    result = execute(command("run", *SMALL_SPHERE, "-o", tmp_path / "out"), 2, env=environment)
    assert_one_message(result.stderr, "The C compiler 'no-such-cc' was not found. Set CC=")
