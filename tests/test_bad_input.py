"""Every mistake gets one short message and exit status 2, and leaves nothing behind."""

import os
import sys

import numpy as np
import pytest
from common import SMALL_SPHERE, command, execute, tonertu
from hypothesis import given, settings
from hypothesis import strategies as st

import tonertu_fenicsx as tt
from tonertu_fenicsx.cases.files import parse_value
from tonertu_fenicsx.cli import main
from tonertu_fenicsx.support.formulas import Formula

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


def assert_one_message(stderr, expected):
    assert stderr.startswith("Error: ")
    assert expected in stderr
    assert len(stderr.splitlines()) == 1
    assert len(stderr) < 400


@pytest.mark.parametrize("name", MISTAKES | MORE_MISTAKES)
def test_a_mistake_in_a_case(tmp_path, capsys, name):
    text, expected = (MISTAKES | MORE_MISTAKES)[name]
    (tmp_path / "case.toml").write_text(text)
    assert main(["run", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out")]) == 2
    assert_one_message(capsys.readouterr().err, expected)
    assert not (tmp_path / "out").exists()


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
        ("reproduce nothing -o out", "Choose from"),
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


def test_copies_started_by_another_mpi_are_refused(tmp_path):
    environment = os.environ | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    result = execute(command("run", "sphere", "-o", tmp_path / "out"), 2, env=environment)
    assert_one_message(result.stderr, "4 separate copies")


def test_a_missing_compiler_is_named(tmp_path):
    environment = os.environ | {"CC": "no-such-cc", "TONERTU_CACHE": str(tmp_path / "cache")}
    result = execute(command("run", *SMALL_SPHERE, "-o", tmp_path / "out"), 2, env=environment)
    assert_one_message(result.stderr, "Install the package gcc")


def test_help_and_reading_a_run_start_no_solver(tmp_path):
    tt.load_case("sphere", {"geometry.size": 40, "time.end": 1}).run(tmp_path, quiet=True)
    script = f"""
import contextlib, sys, tonertu_fenicsx as tt, tonertu_fenicsx.cli
with contextlib.suppress(SystemExit):
    tonertu_fenicsx.cli.main(["--help"])
assert "numpy" not in sys.modules
assert tt.open_run({str(tmp_path)!r}).frame(-1)["density"].size
assert not {{"dolfinx", "mpi4py.MPI", "petsc4py", "gmsh"}} & set(sys.modules)
"""
    assert "usage: tonertu" in execute([sys.executable, "-c", script]).stdout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["my case é.TOML", "case.toml.txt"])
def test_a_case_as_people_save_it(tmp_path, encoding, name):
    text = '# größe\n[geometry]\nfile = "scans\\\\é 1.stl"\n[model]\nD = 2.5\n'
    (tmp_path / "scans").mkdir()
    (tmp_path / "scans" / "é 1.stl").touch()
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    expected = {"geometry": {"file": str(tmp_path / "scans" / "é 1.stl")}, "model": {"D": 2.5}}
    assert tt.load_case(tmp_path / name).tables == expected


def test_a_legacy_code_page_is_named_as_the_cause(tmp_path):
    (tmp_path / "case.toml").write_bytes('[geometry]\nfile = "é.stl"'.encode("cp1252"))
    with pytest.raises(tt.InputError, match=r"line 2.*UTF-8"):
        tt.load_case(tmp_path / "case.toml")


def test_values_on_the_command_line():
    texts = ["5", ".5", "true", "random", "[-y/100, atan2(x, y), 0]", '["a", 1]', "0.25 * (x > 0)"]
    expected = [5, 0.5, True, "random", ["-y/100", "atan2(x, y)", 0], ["a", 1], "0.25 * (x > 0)"]
    assert [parse_value(text) for text in texts] == expected


def combine(operands):
    operations = [
        ("({} + {})", np.add),
        ("({} * {})", np.multiply),
        ("({} - {})", np.subtract),
        ("max({}, {})", max),
    ]
    operations += [
        ("({} < {})", lambda a, b: float(a < b)),
        ("({} + sin({})^2)", lambda a, b: a + np.sin(b) ** 2),
    ]
    triples = st.tuples(st.sampled_from(operations), operands, operands)
    return triples.map(lambda t: (t[0][0].format(t[1][0], t[2][0]), t[0][1](t[1][1], t[2][1])))


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.recursive(
        st.sampled_from([("x", 0.7), ("lambda", 2.0), ("pi", np.pi), ("-3", -3.0), ("1e-2", 0.01)]),
        combine,
        max_leaves=12,
    )
)
def test_formulas_mean_what_they_say(case):
    assert Formula(case[0], ["x", "lambda"])(x=0.7, **{"lambda": 2}) == pytest.approx(case[1])


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(
    st.lists(
        st.sampled_from([*"x9()[]+-*/^.,'<= _\\\0é", "sin", "9e999", "**", " if ", "lambda", " and "]),
        max_size=12,
    )
)
def test_any_text_is_a_formula_or_a_clear_refusal(pieces):
    try:
        formula = Formula("".join(pieces), ["x"])
    except tt.InputError as error:
        assert str(error).startswith("The formula")
    else:
        assert formula(x=np.arange(3.0)).shape in ((), (3,))


@pytest.mark.parametrize("text", ["(" * 500 + "1" + ")" * 500, "-" * 3000 + "1", "1+" * 10_000 + "1"])
def test_formulas_past_the_limits_are_refused(text):
    with pytest.raises(tt.InputError):
        Formula(text, [])
